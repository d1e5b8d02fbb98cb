import { existsSync } from "node:fs";

/** Advice to append to an error about an unset variable, whose usual cause is a `.env` file that was not loaded. */
export const envFileAdvice = (): string =>
  existsSync(".env") ? " The troupe command reads .env, but a program needs node --env-file=.env." : "";
