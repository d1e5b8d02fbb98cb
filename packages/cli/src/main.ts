#!/usr/bin/env node
import { runProcess } from "./lifetime.ts";
import { runProgram } from "./program.ts";

void runProcess((context) => runProgram(process.argv.slice(2), context));
