import assert from "node:assert/strict";

/** Each throws what the real API would answer with a 400. */
export const rules = { responses, chat, anthropic };

/** What the server remembers: its responses by id, and the reasoning item that each of its items followed. */
export interface Memory {
  responses: Map<string, unknown[]>;
  reasonedBy: Map<string, string>;
}

const only = (object, keys: string) => {
  for (const key of Object.keys(object)) assert(keys.split(" ").includes(key), `Unknown parameter: '${key}'.`);
};
const named = (name) => assert.match(name, /^[\w-]{1,64}$/, "Invalid function name.");

/** What holds for a tool's schema whether it is strict or not. */
function toolSchema(schema) {
  for (const keyword of ["anyOf", "oneOf", "allOf"]) assert(!(keyword in schema), `No ${keyword} at the top level.`);
  JSON.stringify(schema, (_, node) => {
    assert(node?.type !== "array" || node.items !== undefined, "Invalid schema: array schema missing items.");
    return node;
  });
}

function strictSchema(schema) {
  assert(schema.type === "object" && !schema.anyOf, "Invalid schema: the root must be an object.");
  const walk = (node) => {
    for (const keyword of ["oneOf", "allOf", "not", "patternProperties", "propertyNames"]) {
      assert(!(keyword in node), `Invalid schema: '${keyword}' is not permitted.`);
    }
    assert(node.type || node.anyOf || node.$ref, "Invalid schema: it must have a 'type' key.");
    if ([node.type].flat().includes("object")) {
      assert.equal(node.additionalProperties, false, "Invalid schema: 'additionalProperties' must be false.");
      assert.deepEqual(node.required?.toSorted(), Object.keys(node.properties).sort(), "Invalid schema: 'required'.");
    }
    const children = [node.items, node.anyOf, Object.values(node.properties ?? {}), Object.values(node.$defs ?? {})];
    for (const child of children.flat()) if (child) walk(child);
  };
  walk(schema);
}

/** The whole conversation that a Responses request stands for. */
export function contextOf(body, memory: Memory) {
  const id = body.previous_response_id;
  const before = id ? memory.responses.get(id) : [];
  if (!before) throw Object.assign(new Error(`Previous response with id '${id}' not found.`), { expected: true });
  return [...before, ...body.input];
}

function responses(body, memory: Memory) {
  const open = new Set();
  const ids = new Set();
  for (const item of contextOf(body, memory)) {
    assert(!item.id || !ids.has(item.id), `Duplicate item found with id ${item.id}.`);
    ids.add(item.id);
    if (item.type === "function_call") open.add(item.call_id);
    if (item.type === "function_call_output") assert(open.delete(item.call_id), "No tool call found for an output.");
    if (item.role === "user") assert.equal(open.size, 0, "No tool output found for a function call.");
  }
  assert.equal(open.size, 0, "No tool output found for a function call.");
  assert(body.input.length > 0, "Missing input.");
  for (const [at, item] of body.input.entries()) {
    only(item, "type id role content status phase call_id name arguments output summary encrypted_content");
    if (item.type === "function_call") named(item.name);
    if (item.role === "assistant") for (const part of item.content) assert.equal(part.type, "output_text");
    const reasoning = memory.reasonedBy.get(item.id);
    if (reasoning)
      assert(
        body.input.slice(0, at).some(({ id }) => id === reasoning),
        "Item without its reasoning item.",
      );
    if (item.type !== "reasoning") continue;
    assert(item.encrypted_content, `Item with id '${item.id}' not found.`);
    assert.equal(memory.reasonedBy.get(body.input[at + 1]?.id), item.id, "Reasoning without its following item.");
  }
  for (const { parameters, strict } of body.tools ?? [])
    if (parameters) (strict ? strictSchema : toolSchema)(parameters);
  if (body.text?.format?.strict) strictSchema(body.text.format.schema);
}

function chat(body) {
  const open = new Set();
  for (const message of body.messages) {
    only(message, "role content tool_calls tool_call_id reasoning reasoning_content reasoning_details extra_content");
    if (message.role === "tool") {
      assert(open.delete(message.tool_call_id), "A tool message must answer a preceding tool call.");
      const isText = typeof message.content === "string" || message.content.every(({ type }) => type === "text");
      assert(isText, "Images are only allowed in user messages.");
    } else assert.equal(open.size, 0, "Each tool call must be followed by a tool message.");
    assert(message.content?.length || message.tool_calls?.length, "A message must have content or tool calls.");
    for (const call of message.tool_calls ?? []) {
      assert(call.id && call.id.length <= 40 && !open.has(call.id), "Invalid tool call id.");
      named(call.function.name);
      JSON.parse(call.function.arguments);
      open.add(call.id);
    }
  }
  assert.equal(open.size, 0, "Each tool call must be followed by a tool message.");
  assert.notEqual(body.tools?.length, 0, "tools must not be empty.");
  for (const { function: tool } of body.tools ?? [])
    if (tool) (tool.strict ? strictSchema : toolSchema)(tool.parameters);
  if (body.response_format?.json_schema.strict) strictSchema(body.response_format.json_schema.schema);
}

function anthropic(body) {
  assert(body.max_tokens > (body.thinking?.budget_tokens ?? 0), "max_tokens must be above the thinking budget.");
  assert(JSON.stringify(body).split('"cache_control"').length <= 5, "At most 4 blocks may have cache_control.");
  for (const { input_schema } of body.tools ?? []) if (input_schema) toolSchema(input_schema);
  const ids = new Set();
  const hosted = new Set();
  let open = [];
  for (const [at, message] of body.messages.entries()) {
    only(message, "role content");
    assert.equal(message.role, at % 2 === 0 ? "user" : "assistant", "Roles must alternate, from user.");
    assert(message.content.length > 0, "A message must have content.");
    const answered = message.content.filter(({ type }) => type === "tool_result").map((block) => block.tool_use_id);
    assert.deepEqual(answered, open, "Each tool_use needs a tool_result in the next message.");
    assert(
      message.content.slice(0, open.length).every(({ type }) => type === "tool_result"),
      "Results come first.",
    );
    open = [];
    for (const block of message.content) {
      if (block.type === "text") assert.match(block.text, /\S/, "Text blocks must hold more than white space.");
      if (block.type === "text" && message.role === "user")
        assert.equal(hosted.size, 0, "server_tool_use without a result.");
      if (block.type === "thinking") assert.equal(block.signature, `signed:${block.thinking}`, "Thinking was changed.");
      if (block.type === "server_tool_use") hosted.add(block.id);
      hosted.delete(block.tool_use_id);
      if (block.type !== "tool_use") continue;
      assert(/^[\w-]+$/.test(block.id) && !ids.has(block.id), "tool_use ids must be valid and unique.");
      assert(block.input?.constructor === Object, "input must be an object.");
      named(block.name);
      ids.add(block.id);
      open.push(block.id);
    }
  }
  assert.deepEqual(open, [], "Each tool_use needs a tool_result in the next message.");
}
