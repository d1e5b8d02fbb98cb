import { createHash } from "node:crypto";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Turn } from "@troupe/core";
import { cannotTake } from "../content.ts";
import { converse, type Exchange } from "../converse.ts";
import type { Program } from "../program.ts";
import { runProgram } from "../run-program.ts";
import { type CodexSession, sessionSchema } from "./lines.ts";
import type { CodexOptions } from "./options.ts";
import { flagsAgainstSkills } from "./skills.ts";
import { toml } from "./toml.ts";
import { CodexTranslator } from "./translator.ts";

/** An image or a schema, which codex accepts only as the path of a file. */
interface FileArgument {
  flag: string;
  name: string;
  content: string | Buffer;
}

export function codexTurn(turn: Turn<CodexOptions, CodexSession | undefined>, program: Program): Promise<void> {
  const { options } = turn;
  const instructions = createHash("sha256")
    .update(options.instructions ?? "")
    .digest("base64url");

  return converse(turn, {
    name: "codex",
    sessionSchema,
    schemaRules: "openai",
    ask(exchange) {
      const { key, session, content, output } = exchange;
      const preface = session && session.instructions !== instructions ? newInstructions(options.instructions) : "";
      // Codex refuses an empty prompt, even with an image.
      const stdin = preface + (/\S/.test(content.text) ? content.text : "(See the attachment.)");
      // These flags go before the user's args, so that a `skills.config` in those args wins.
      const noSkills = flagsAgainstSkills(stdin, (message) => turn.emit({ type: "warning", message }));
      const resume = session ? ["resume", session.threadId] : [];
      return withFiles(filesFor(exchange), program, (files) =>
        runProgram(turn, {
          key,
          program,
          // The options of `exec`, --sandbox among them, must come before `resume`.
          args: ["exec", ...noSkills, ...flagsFor(options), ...resume, ...files, "-"],
          stdin,
          output,
          translator: (report) =>
            new CodexTranslator(report, { options, session, instructions, id: `${turn.id}.${key}` }),
        }),
      );
    },
  });
}

/** A resumed thread keeps the instructions that it began with, so a change has to be said in the prompt. */
function newInstructions(instructions: string | undefined): string {
  const replacement = instructions ? ` These replace them:\n${instructions}` : "";
  return `The developer instructions given earlier no longer apply.${replacement}\n\nThe user's next message:\n`;
}

function flagsFor(options: CodexOptions): string[] {
  const { model, modelProvider, maxRetries, sandbox = "read-only", args = [] } = options;
  const settings = {
    developer_instructions: options.instructions,
    model_reasoning_effort: options.reasoningEffort ?? options.effort,
    model_provider: modelProvider,
    // Codex sets retries per provider. A fallback can inherit `maxRetries` without having a `modelProvider`.
    ...(modelProvider !== undefined &&
      maxRetries !== undefined && {
        // Request retries are off, or each stream retry would make several requests.
        [`model_providers.${modelProvider}.request_max_retries`]: 0,
        [`model_providers.${modelProvider}.stream_max_retries`]: maxRetries,
      }),
  };
  return [
    // The user's args go first, so that a flag of theirs that takes a list cannot swallow `resume`.
    ...args,
    ...["--json", "--skip-git-repo-check", "--sandbox", sandbox],
    // By default codex retries for ever when the server refuses connections.
    ...["--disable", "unbounded_connection_retries"],
    ...(model ? [`--model=${model}`] : []),
    ...Object.entries(settings).flatMap(([key, value]) => (value === undefined ? [] : ["-c", `${key}=${toml(value)}`])),
  ];
}

function filesFor({ content, schema }: Exchange<CodexSession>): FileArgument[] {
  const images = content.attachments.map((attachment, index) => {
    if (attachment.type !== "image" || "url" in attachment) {
      throw cannotTake("codex", attachment, "images and text files, as data");
    }
    const name = `image-${index + 1}.${attachment.mediaType.replace("image/", "")}`;
    return { flag: "--image", name, content: Buffer.from(attachment.data, "base64") };
  });
  if (!schema) return images;
  return [...images, { flag: "--output-schema", name: "schema.json", content: JSON.stringify(schema) }];
}

async function withFiles<Result>(
  files: FileArgument[],
  { parentEnv }: Program,
  use: (args: string[]) => Promise<Result>,
): Promise<Result> {
  if (files.length === 0) return use([]);
  const folder = await mkdtemp(join(parentEnv.TMPDIR || tmpdir(), "troupe-codex-"));
  try {
    for (const { name, content } of files) await writeFile(join(folder, name), content);
    return await use(files.map(({ flag, name }) => `${flag}=${join(folder, name)}`));
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
