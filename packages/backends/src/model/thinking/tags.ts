export interface ThinkingTag {
  open: string;
  close: string;
  /** Whether some chat templates write `open` into the prompt, so that the model writes only `close`. */
  prefilled?: true;
}

/** The tags that models put around their thinking. To support another model, add a row. */
export const thinkingTags: readonly ThinkingTag[] = [
  { open: "<think>", close: "</think>", prefilled: true },
  { open: "<thinking>", close: "</thinking>", prefilled: true },
  { open: "<thought>", close: "</thought>", prefilled: true },
  { open: "<reasoning>", close: "</reasoning>" },
  { open: "[THINK]", close: "[/THINK]", prefilled: true },
  { open: "◁think▷", close: "◁/think▷", prefilled: true },
  { open: "<seed:think>", close: "</seed:think>", prefilled: true },
  { open: "<|begin_of_thought|>", close: "<|end_of_thought|>" },
  { open: "<|START_THINKING|>", close: "<|END_THINKING|>", prefilled: true },
];

export const prefilledTags = thinkingTags.filter(({ prefilled }) => prefilled);
