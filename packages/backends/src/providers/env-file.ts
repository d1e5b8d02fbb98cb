import { existsSync } from "node:fs";

/** To follow the news that a variable is not set: the usual cause is a `.env` that nothing has loaded. */
export const envFileAdvice = (): string =>
  existsSync(".env") ? " The troupe command reads .env, but a program needs node --env-file=.env." : "";
