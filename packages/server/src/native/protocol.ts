import { Hono } from "hono";
import type { Protocol, Routes } from "../protocol.ts";
import { nameInQuery } from "../wire.ts";
import { respondWithKeepAlive } from "./answers.ts";
import { describeApi } from "./openapi.ts";
import { nativeOperations } from "./operations.ts";
import { Redelivery } from "./redelivery.ts";

export function native(): Protocol {
  const operations = nativeOperations(new Redelivery());
  const routes: Routes = new Hono();

  for (const { method, path, pace, output, status, run } of Object.values(operations)) {
    routes.on(method, path, async ({ req, env: { call } }) => {
      const { name = "", token = "", id = "" }: Record<string, string | undefined> = req.param();
      const query = req.query();
      const { name: spelledOut = name, ...others } = query;
      const isInQuery = name === nameInQuery;
      const work = run(call, { name: isInQuery ? spelledOut : name, token, id }, isInQuery ? others : query);
      if (pace === "slow") return respondWithKeepAlive(call, work);
      const result = await work;
      if (result instanceof Response) return result;
      return output ? Response.json(result, { status }) : new Response(null, { status: 204 });
    });
  }
  routes.get("/openapi.json", () => Response.json(describeApi(operations)));

  const paths = ["/v1/ensembles", "/v1/approvals", "/v1/events", "/openapi.json"];
  return { name: "native", paths, routes };
}
