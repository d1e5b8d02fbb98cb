import { defineConfig } from "troupe";

export default defineConfig({ ensembles: { typed: { agent: { backend: "echo" } } } });
