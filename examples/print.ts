/** What a model reads can steer what it writes, so none of that may reach the terminal as a control sequence. */
const printable = (text: string) => text.replace(/[^\P{Cc}\n\t]/gu, "");

export const print = (text: string) => console.log(printable(text));
export const printError = (text: string) => console.error(printable(text));
