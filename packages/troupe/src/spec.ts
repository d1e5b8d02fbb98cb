import type {
  AcpOptions,
  AiSdkModel,
  AiSdkOptions,
  AiSdkTool,
  AnthropicOptions,
  ClaudeOptions,
  CodexOptions,
  CommandOptions,
  EchoOptions,
  InstructionsFunction,
  OpenAIOptions,
  ProviderConfig,
  ScriptOptions,
  ToolEntry,
} from "@troupe/backends";
import type {
  Behavior,
  Budget,
  Flow,
  HistoryMode,
  InputGuard,
  Limits,
  OutputGuard,
  OutputSpec,
  RequestContext,
  RestartPolicy,
} from "@troupe/core";
import type { ParallelAnswer, Speech, Subtask } from "@troupe/strategies";
import type { DefinedConfig, LiteralConfig } from "./typed-troupe.ts";

export interface Config {
  $schema?: string;
  /** The SQLite file or the Postgres URL that keeps requests and conversations. Without it, memory. */
  store?:
    | string
    | { path: string; retentionDays?: number }
    | { url: string | undefined; schema?: string; retentionDays?: number; path?: never }
    | undefined;
  /** Adds to or overrides the presets. */
  providers?: Record<string, ProviderConfig>;
  // biome-ignore format: the formatter's parentheses would show as a changed line in the record of the public types
  /** Templates for `use`. */
  agents?: Record<
    string,
    MemberSettings & AnyBackendOptions & { ensemble?: string; prompt?: string; description?: string; handoffs?: readonly string[] }
    | MemberSettings & Partial<WithCode<BackendSpec>> & { prompt?: string; description?: string; handoffs?: readonly string[] }
    | MemberSettings & Partial<EnsembleSpec> & { strategy: NonNullable<EnsembleSpec["strategy"]>; prompt?: string }
  >;
  /** What `ask` and the other calls address, by name. The simplest is `{ agent: { model: "gpt-6.1-terra" } }`. */
  ensembles?: Record<string, EnsembleSpec>;
  /** For every ensemble that does not set its own. */
  limits?: Limits | undefined;
}

/** Gives its types to a config that is kept in a variable, or in `troupe.config.ts`. */
export function defineConfig<const Ensembles>(config: LiteralConfig<Ensembles>): DefinedConfig<Ensembles>;
export function defineConfig(config: Config): Config;
export function defineConfig(config: Config): Config {
  return config;
}

/** Stands for what a file exports, wherever code could be given. */
export interface ModuleReference {
  module: string;
  /** Default: the default export. */
  export?: string;
}

export type EnsembleSpec = EnsembleSettings &
  (
    | SoloSpec
    | PoolSpec
    | PipelineSpec
    | DebateSpec
    | ConsensusSpec
    | PluralitySpec
    | SwitchboardSpec
    | SupervisorSpec
    | ParallelSpec
    | RefineSpec
    | HandoffSpec
    | FlowSpec
    | CustomSpec
  );

/** What `start` takes. */
export type NamedEnsembleSpec = EnsembleSpec & { name: string };

interface EnsembleSettings {
  description?: string;
  /** Whether members remember earlier requests. */
  history?: HistoryMode;
  /** Refuses a request that names no conversation and is not ephemeral, so that users never share a memory by mistake. */
  requireConversation?: boolean;
  /** What one request may spend. */
  budget?: Budget | undefined;
  limits?: Limits | undefined;
  /** What a request's `context` must be. A request that does not fit is refused as `invalid_input`. */
  contextSchema?: OutputSpec;
  /** Functions that check each prompt before any member sees it, and each answer before the caller does. */
  guards?: GuardsSpec;
  /** The default for a request's `output`. */
  output?: OutputSpec;
}

interface GuardsSpec {
  input?: InputGuard | ModuleReference | readonly (InputGuard | ModuleReference)[];
  output?: OutputGuard | ModuleReference | readonly (OutputGuard | ModuleReference)[];
  /** How long one guard may take, apart from its asks. Default 30 seconds. */
  timeoutMs?: number;
}

interface SoloSpec {
  strategy?: "solo";
  agent: MemberSpec;
}

interface PoolSpec {
  strategy: "pool";
  agent: MemberSpec;
  /** Default 4. */
  size?: number;
}

interface PipelineSpec {
  strategy: "pipeline";
  /** A `prompt` may hold `{{input}}`, `{{request}}` and `{{stages.NAME}}`. */
  stages: readonly (MemberSpec & { prompt?: string })[];
}

interface DebateSpec {
  strategy: "debate";
  agents: readonly MemberSpec[];
  judge?: MemberSpec;
  /** Of all speakers together. Default 6. */
  turns?: number;
  converge?: string | ((text: string, transcript: readonly Speech[]) => boolean) | ModuleReference;
  reply?: "transcript" | "last" | "judge";
}

interface ConsensusSpec {
  strategy: "consensus";
  /** Or `agent` and `size`. */
  agents?: readonly MemberSpec[];
  agent?: MemberSpec;
  size?: number;
  verdicts?: readonly string[];
  parseVerdict?: ((text: string) => string | null | undefined) | ModuleReference;
  threshold?: "majority" | "unanimous" | number;
  /** Default 3, or 1 for a plurality. */
  rounds?: number;
  /** Default true. */
  earlyStop?: boolean;
  /** Whether two answers are one vote. Default: they are compared by value. */
  sameAnswer?: ((a: string, b: string) => boolean) | ModuleReference;
  /** The field of `output` to vote on. Default: the whole value. */
  voteOn?: string;
  /** `fewest` asks, in listed order, only as many members as could decide. Default `all`. */
  dispatch?: "all" | "fewest";
  /** Is asked the question if the panel does not agree. Its answer is then the verdict. */
  escalate?: MemberSpec;
  /** Writes the reply from the verdict and the reasons. */
  synthesize?: MemberSpec;
}

interface PluralitySpec extends Omit<ConsensusSpec, "threshold"> {
  /** The most votes win, and a tie goes to the earliest-listed member. */
  threshold: "plurality";
}

interface SwitchboardSpec {
  strategy: "switchboard";
  /** The router reads each `description`. */
  agents: readonly (MemberSpec & { description?: string })[];
  router?: MemberSpec;
  default?: string;
}

interface SupervisorSpec {
  strategy: "supervisor";
  coordinator: MemberSpec;
  worker: MemberSpec;
  /** Default 10. */
  maxSubtasks?: number;
  concurrency?: number;
  decompose?: ((coordinatorText: string) => string[]) | ModuleReference;
  synthesize?:
    | "coordinator"
    | "concat"
    | ((subtasks: readonly Subtask[], question: string) => string)
    | ModuleReference;
}

interface ParallelSpec {
  strategy: "parallel";
  /** Or `agent` and `size`. */
  agents?: readonly MemberSpec[];
  agent?: MemberSpec;
  /** Default 3. */
  size?: number;
  /** Writes the reply from the answers. */
  merge?: MemberSpec | ((answers: ParallelAnswer[], call: FunctionCall) => string | Promise<string>) | ModuleReference;
  /** Chooses the answer that is the reply, in place of `merge`. It sees them unnamed and shuffled. */
  pick?: MemberSpec;
  /** How many members must answer. Default: all. */
  minAnswers?: number;
}

interface RefineSpec {
  strategy: "refine";
  writer: MemberSpec;
  /** A function returns `true` to accept the draft, or else feedback for the writer. */
  critic: MemberSpec | CriticFunction | ModuleReference;
  /** The most drafts. Default 3. */
  rounds?: number;
}

/** `round` counts from 1. `parsed` is the draft's value, if there is an `output`. */
type CriticFunction = (
  draft: string,
  call: FunctionCall & { round: number; parsed?: unknown },
) => boolean | string | Promise<boolean | string>;

/** What a function in a member's place is told. */
interface FunctionCall {
  /** The text of the request. */
  request: string;
  context: RequestContext;
  /** Aborts when the request is cancelled, or after 10 minutes. */
  signal: AbortSignal;
}

interface HandoffSpec {
  strategy: "handoff";
  /** The first starts. The others read each `description`, and `handoffs` lists whom an agent may transfer to. */
  agents: readonly (MemberSpec & { description?: string; handoffs?: readonly string[] })[];
  /** The most transfers in one request. Default 5. */
  maxHandoffs?: number;
}

interface FlowSpec {
  strategy: "flow";
  agents?: readonly MemberSpec[];
  /** `defineFlow` gives this function the members' names as a type. */
  run: ((flow: Flow) => unknown) | ModuleReference;
  /** How many `fresh` asks of one request run at once. Default 16. */
  concurrency?: number;
  /** How many asks, steps, sleeps and waits one request may make. Default 25,000. */
  maxSteps?: number;
}

export type FlowEnsembleSpec = EnsembleSettings & FlowSpec;

interface CustomSpec {
  /** From `defineStrategy`. Its roles and options are checked when the ensemble starts. */
  strategy: { name: string; roles: object } | ModuleReference;
  agent?: MemberSpec;
  /** Any value fits. Members are named so that their callbacks are typed. */
  [roleOrOption: string]: MemberSpec | readonly MemberSpec[] | NonNullable<unknown> | null | undefined;
}

export type MemberSpec = MemberSettings & { name?: string } & (
    | WithCode<BackendSpec>
    // An ensemble written in place, which must name its strategy.
    | ({ strategy: NonNullable<EnsembleSpec["strategy"]>; backend?: undefined } & EnsembleSpec)
    | { ensemble: string; backend?: undefined }
  );

interface MemberSettings {
  /** A template under `agents`. The member's own keys replace the template's. */
  use?: string;
  output?: OutputSpec;
  behavior?: Behavior | ModuleReference;
  /** Default 10 minutes. */
  turnTimeoutMs?: number | undefined;
  /** Default: 3 times a minute. */
  restart?: RestartPolicy | false;
  /** An AI SDK model is no member by itself: it goes under `model`. */
  specificationVersion?: undefined;
  /** Models or backends that are tried, in order, when the provider fails. */
  fallback?: string | BackendSpec | readonly (string | BackendSpec)[];
}

/** A built-in backend with its options, in which `instructions` may also be a function, and `tools` may be the AI SDK's. */
type WithCode<Spec> = Spec extends CustomBackendSpec
  ? Spec
  : { [Key in keyof Spec as Exclude<Key, "instructions">]: WithAiSdkTools<Spec[Key]> } & {
      instructions?: string | InstructionsFunction | ModuleReference | undefined;
    };

type WithAiSdkTools<Option> = Option extends ToolEntry[] ? (ToolEntry | AiSdkTool)[] : Option;

type BackendSpec =
  | ({ backend: "echo" } & EchoOptions)
  | ({ backend: "script" } & ScriptOptions)
  | ({ backend: "openai" } & OpenAIOptions)
  | ({ backend: "anthropic" } & AnthropicOptions)
  | ({ backend: "claude" } & ClaudeOptions)
  | ({ backend: "codex" } & CodexOptions)
  | ({ backend: "command" } & CommandOptions)
  | ({ backend: "acp" } & AcpOptions)
  | ({ backend?: undefined; model: AiSdkModel | ModuleReference } & AiSdkOptions)
  | ({ backend?: undefined; use: string } & AiSdkOptions)
  // A fallback may be the model alone.
  | ({ backend?: undefined } & AiSdkModel)
  | ({ backend?: undefined; use: string } & Partial<AcpOptions>)
  | ({ backend?: undefined; model: string } & OpenAIOptions)
  | ({ backend?: undefined; use: string } & BuiltInOptions)
  | CustomBackendSpec;

interface CustomBackendSpec {
  /** From `defineBackend`. Its options are checked when the ensemble starts. */
  backend: { name: string; run(turn: never): unknown } | ModuleReference;
  /** Any value fits. The function is named so that its parameter is typed. */
  instructions?: InstructionsFunction | NonNullable<unknown> | null | undefined;
  [option: string]: unknown;
}

type BuiltInOptions = Partial<
  EchoOptions | ScriptOptions | OpenAIOptions | ClaudeOptions | CodexOptions | CommandOptions
>;

/** A template may leave out what its members add. */
type AnyBackendOptions = Partial<BackendSpec>;
