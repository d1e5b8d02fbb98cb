/** Hides the password in a database's address that was typed in the wrong place, and that an error quotes. */
export function hidePasswords(message: string, argv: readonly string[]): string {
  const addresses = argv.filter((typed) => /:\/\/|^postgres/i.test(typed) && /@|password=/i.test(typed));
  return addresses.reduce(
    (text, typed) => text.replaceAll(typed.replace(/^--[\w-]+=/, ""), "[a URL with a password]"),
    message,
  );
}
