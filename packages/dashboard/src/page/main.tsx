import { render } from "preact";
import { App } from "./app.tsx";
import { followTroupe } from "./state/follow.ts";

followTroupe();
render(<App />, document.getElementById("app") ?? document.body);
