/** The one name that a block of the manual may use without saying where it comes from. */
declare const troupe: Awaited<ReturnType<typeof import("troupe").createTroupe>>;
