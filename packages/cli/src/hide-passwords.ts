/** Hides the password of a Postgres URL that was typed in the wrong place, and that an error quotes as a name or a path. */
export function hidePasswords(message: string): string {
  return message.replace(/postgres\w{0,3}:\/\S*/gi, (url) => {
    const [start, end] = [url.indexOf(":", url.indexOf(":") + 1), url.lastIndexOf("@")];
    const hidden = start >= 0 && start < end ? `${url.slice(0, start)}:***${url.slice(end)}` : url;
    return hidden.replace(/password=[^&]*/gi, "password=***");
  });
}
