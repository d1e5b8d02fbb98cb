// What the server streams and the client expects. The first delta repeats the prompt, so no answer fits another turn.
const words = "The quick brown fox, naïve as ever, jumps over the “lazy” dog.\n".split(" ");

export const laterDeltas = Array.from({ length: 199 }, (_, at) => ` ${words[at % words.length]}`);

const laterText = laterDeltas.join("");

export const answerTo = (prompt) => prompt + laterText;

/** The prompt tells the server its pace, so that one agent can warm up in bursts and be timed when paced. */
export const promptOf = (number, gapMs) => `Question ${number}, with ${gapMs} ms between events.`;

export const promptPattern = /Question \d+, with (\d+) ms between events\./g;
