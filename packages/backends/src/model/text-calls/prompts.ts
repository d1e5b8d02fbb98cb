import { TroupeError } from "@troupe/core";

/** Asks the model again after a call in its text that could not be run. */
export const textCallPrompt = (tool: string): string =>
  `Your message has a call to "${tool}" written as text, and nothing was run. ` +
  "To run the tool, send a valid call to it and nothing else. To show the call as an example, put it in a code block.";

export function textCallError(tool: string): TroupeError {
  const cause = `The model kept writing a call to "${tool}" as text, in a form that is not safe to run.`;
  return new TroupeError("invalid_output", `${cause} Turn on the server's tool call parser, or use another model.`);
}
