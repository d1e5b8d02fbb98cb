// Every entry, as TypeScript that becomes CommonJS sees it.
import { createTroupe } from "troupe";
import { connect } from "troupe/client";
import { connectRestate } from "troupe/restate";
import { serve } from "troupe/server";
import { scriptedBackend } from "troupe/testing";

console.log(...new Set([createTroupe, connect, connectRestate, serve, scriptedBackend].map((value) => typeof value)));
