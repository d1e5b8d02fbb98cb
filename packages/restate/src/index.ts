export { connectRestate } from "./client/connect.ts";
export type { RestateOptions } from "./client/ingress.ts";
export type { RegisterOptions } from "./worker/register.ts";
export { startWorker, type Worker, type WorkerOptions } from "./worker/worker.ts";
