// What the native routes and the client agree on. The client runs in browsers, so this imports nothing.

/** The last event of a stream that fails. Browsers have taken the name `error` for their own. */
export const failureEvent = "failure";

/** A URL cannot have `.` or `..` as a segment, so such a name goes in the query, with this in its place. */
export const nameInQuery = "-";
