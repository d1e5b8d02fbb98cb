/** The markers that models write around tool calls. A server without a parser for the model passes them on as text. */
const markers = [
  // Hermes, Qwen, GLM, Seed, MiniMax, Nemotron and others
  /<\/?(?:\w+:)?(?:tool_?calls?|TOOLCALL|function_calls?|tool_use|tools)>/,
  // Mistral
  /\[(?:TOOL_CALLS|ARGS)\]/,
  // LM Studio's default prompt
  /\[(?:END_)?TOOL_REQUEST\]/,
  // Llama
  /<\|(?:python_tag|python_start|python_end|eom_id|eot_id)\|>/,
  // Granite, Phi, Kimi
  /<\|\/?tool_call\w*\|>/,
  // gpt-oss
  /(?:<\|constrain\|> ?)?(?:json ?)?<\|message\|>|<\|call\|>/,
  // DeepSeek
  /<｜tool▁[a-z▁]+｜>/,
  /<\/(?:function|invoke)>/,
];

/** Tags that open a call and name its tool. */
const namedOpenings = [
  /<function=([\w.-]+)>/,
  /<(?:function|invoke) name="([\w.-]+)">/,
  /(?:<\|start\|>assistant)?<\|channel\|>commentary to=functions\.([\w-]+)/,
];

/** Tags that hold one argument: the first group is its name, and its value runs up to `close`. */
export const argumentTags = [
  { open: /\s*<parameter=([^<>]+)>/y, close: "</parameter>" },
  { open: /\s*<parameter name="([^"<>]+)">/y, close: "</parameter>" },
  { open: /\s*<arg_key>([^<>]+)<\/arg_key>\s*<arg_value>/y, close: "</arg_value>" },
];

/** The keys under which a call in JSON has its arguments. */
export const argumentKeys = ["arguments", "parameters", "args", "input"];

const anyOf = (patterns: RegExp[]) => patterns.map(({ source }) => source).join("|");

export const marker = anyOf(markers);
export const namedOpening = anyOf(namedOpenings);
