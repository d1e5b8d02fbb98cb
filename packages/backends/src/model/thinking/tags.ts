export interface ThinkingTag {
  open: string;
  close: string;
  /** Whether some chat templates write `open` into the prompt, so that the model writes only `close`. */
  prefilled?: true;
  /** The name of a tag that people also ask for in their prompts. Other tags are a model's own control tokens. */
  word?: string;
}

const wordTag = (word: string): ThinkingTag => ({ open: `<${word}>`, close: `</${word}>`, word });

/** The tags that models put around their thinking. To support another model, add a row, and see that the strategies know it too. */
export const thinkingTags: readonly ThinkingTag[] = [
  { open: "<think>", close: "</think>", prefilled: true },
  { open: "<THINK>", close: "</THINK>" },
  { open: "<mm:think>", close: "</mm:think>", prefilled: true },
  { open: "[THINK]", close: "[/THINK]", prefilled: true },
  { open: "◁think▷", close: "◁/think▷", prefilled: true },
  { open: "<seed:think>", close: "</seed:think>", prefilled: true },
  { open: "<|begin_of_thought|>", close: "<|end_of_thought|>" },
  { open: "<|START_THINKING|>", close: "<|END_THINKING|>", prefilled: true },
  { open: "<|channel>thought", close: "<channel|>" },
  { open: "<|channel|>analysis<|message|>", close: "<|end|><|start|>assistant<|channel|>final<|message|>" },
  { ...wordTag("thinking"), prefilled: true },
  { ...wordTag("thought"), prefilled: true },
  ...["thoughts", "reasoning", "reflection", "scratchpad", "scratch_pad"].map(wordTag),
  ...["inner_monologue", "internal_monologue", "inner_thoughts", "internal_thoughts"].map(wordTag),
  ...["thought_process", "thinking_process", "chain_of_thought"].map(wordTag),
];

/** The tags that mark thinking whatever the prompt asked for. */
export const controlTags = thinkingTags.filter(({ word }) => !word);
