// Tells a Postgres URL from the path of a file. No message here quotes the text, because it may hold a password.

export const isPostgresUrl = (text: string): boolean => /^postgres(ql)?:\/\//i.test(text.trim());

export const urlExample = "postgres://user:password@host:5432/database";

const otherAddresses = [
  // Any URL, also after path resolution has turned `postgres://host` into `/folder/postgres:/host`.
  /:\/\/|(^|[\\/])(:memory:$|(file|sqlite):|[a-z][a-z\d+]+:\/)/,
  // A URL that has lost its colon or its slashes.
  /^["'\s]*postgres(ql)?(:|;?\/\/)/i,
  // The `key=value` connection strings of libpq and .NET.
  /(^|[\s;])(host|server|dbname|password|pwd) ?=/i,
  // A variable in another program's syntax, which that program did not expand.
  /^(\$[A-Z_][A-Z\d_]*|\$\(\w+\)|%\w+%)$/,
];

/** Whether the text was meant as the address of a database. Taken as a path, it would become a file's name. */
export function isAddress(text: string): boolean {
  // `user:password@host`, alone or after a misspelt scheme.
  const beforeHost = text.slice(0, Math.max(0, text.lastIndexOf("@"))).replace(/^[a-z]:[\\/]/i, "");
  const [first = "", ...folders] = beforeHost.split(/[\\/]/);
  const hasPassword = [first, folders.at(-1) ?? "", folders[0] === "" ? beforeHost : ""].some((part) =>
    part.includes(":"),
  );
  return hasPassword || otherAddresses.some((pattern) => pattern.test(text));
}

/** Why the text cannot be used as a Postgres URL, if it cannot. */
export function whyNotPostgresUrl(text: string): string | undefined {
  if (!isPostgresUrl(text)) return `expected a URL such as ${urlExample}`;
  // With a Unix socket the host is left out, as in `postgres://ada@/db?host=/run/postgresql`.
  const url = URL.parse(text.trim().replace("@/", "@localhost/"));
  if (url && !isPasswordCut(url) && !/[#\n]/.test(text.trim())) return undefined;
  const advice = "In a password, write @ as %40, / as %2F, ? as %3F and # as %23";
  return `the URL is malformed. Expected one such as ${urlExample}. ${advice}`;
}

/** An unescaped `/` or `?` ends the password early. Its parts would then show in errors, as a host or a database. */
function isPasswordCut({ pathname, search, searchParams }: URL): boolean {
  if (pathname.includes("@")) return true;
  return pathname === "" ? search.includes("@") : [...searchParams.keys()].some((key) => key.includes("@"));
}
