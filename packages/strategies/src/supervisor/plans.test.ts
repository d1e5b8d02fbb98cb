import { scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { failure, stage } from "../../../core/test/stage.ts";

async function supervise(replies, options = {}) {
  const coordinator = { backend: scriptedBackend(replies) };
  const worker = { backend: scriptedBackend(({ text }) => `did ${text}`) };
  const { troupe } = await stage({
    s: { strategy: "supervisor", synthesize: "concat", coordinator, worker, ...options },
  });
  return troupe.ask("s", "Plan a trip");
}

const done = "did Find flights\n\ndid Find hotels";
const plan = '["Find flights", "Find hotels"]';

test.each([
  "['Find flights', 'Find hotels']",
  "```python\n['Find flights', \"Find hotels\",]\n```",
  "[“Find flights”, “Find hotels”]",
  "{'subtasks': ['Find flights', 'Find hotels']}",
  "Step 1: Find flights\nStep 2: Find hotels",
  "Here is the plan.\n\n**Step 1:** Find flights\n**Step 2**: Find hotels",
  "### Step 1\nFind flights\n### Step 2\nFind hotels",
  "STEP 1 - Find flights\r\nTask #2) Find hotels",
  "Étape 1 : Find flights\nÉtape 2 : Find hotels",
  "(1) Find flights\n(2) Find hotels",
  "<subtasks>\n<subtask>Find flights</subtask>\n<subtask>Find hotels</subtask>\n</subtasks>",
  `{"things": ${plan}}`,
  `{"goal": "a trip", "subTasks": ${plan}}`,
  `{"subtasks": ${plan}, "reasoning_steps": ["Think it over"]}`,
  `{"result": {"todo": ${plan}}}`,
  '{"plan": {"steps": [{"step": 1, "action": "Find flights"}, {"step": 2, "action": "Find hotels"}]}}',
  '{"task_1": "Find flights", "task_2": "Find hotels"}',
  `["Stay home"]</think>${plan}`,
  `${plan}\n<thinking>\n["Stay home"]`,
])("%j is read as a plan", async (text) => {
  expect((await supervise([text])).text).toBe(done);
});

test.each([
  '["Find flights", "Find ho',
  "['Find Ann's flights', 'Find hotels']",
  `{"goal": "a trip", "parts": ${plan}}`,
  '[{"what": "Find flights"}, {"what": "Find hotels"}]',
  '{"task": "Find flights"}\n{"task": "Find hotels"}',
  `I would use the subtasks ${plan} here.`,
  "Subtasks: [Find flights, Find hotels]",
  "```\n1. Find flights\n2. Find hotels\n```",
  `<think>${plan}</think>`,
  `<think>${plan}`,
  " \n",
])("after %j the coordinator is asked again, once", async (text) => {
  expect((await supervise([text, plan])).text).toBe(done);
  expect((await supervise([text, "NO SUBTASKS\nStay home."])).text).toBe("Stay home.");
  expect(await failure(supervise([text, text]))).toMatchObject({ code: "invalid_output", agent: "coordinator" });
});

test.each([
  "Day 1: Oslo\nDay 2: Rome",
  "Step 1 is the hardest, they say.",
  'The cities are ["New York", "Los Angeles"].',
  '{"city": "New York", "days": 3}',
  "[Oslo](https://example.com) is nice.",
  "See the plan in [the guide](https://example.com), which is short.",
  "Models write <think>like this</think> before they answer.",
])("%j is the answer, whole", async (text) => {
  expect(await supervise([text])).toMatchObject({ text, details: { subtasks: [] } });
});

test("a subtask keeps its apostrophes, quotation marks and tags", async () => {
  const tasks = async (text) => (await supervise([text])).details.subtasks.map(({ task }) => task);
  expect(await tasks(`['Ann\\'s "trip"', "Bob's"]`)).toEqual(['Ann\'s "trip"', "Bob's"]);
  expect(await tasks('["Strip <think>x</think>"]')).toEqual(["Strip <think>x</think>"]);
});

test("decompose reads no thought, and its blank subtasks start no worker", async () => {
  const decompose = (text) => text.split("\n");
  expect((await supervise(["<think>Hm</think>Find flights\n \nFind hotels\n"], { decompose })).text).toBe(done);
});
