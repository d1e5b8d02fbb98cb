import { replica } from "./replicas.ts";
import { proxy, query } from "./servers.ts";

/** Two replicas, `a` and `b`, on a new database. Each reaches it through a proxy of its own. */
export async function pair(server, ensemblesFor) {
  const url = await server.createDatabase();
  const [networkOfA, networkOfB] = [await proxy(url), await proxy(url)];
  const a = await replica({ store: networkOfA.url, ensembles: ensemblesFor("a") });
  const [{ slot: slotOfA }] = await query(url, "SELECT slot FROM troupe.replicas");
  const b = await replica({ store: networkOfB.url, ensembles: ensemblesFor("b") });
  const sql = (text, ...values) => query(url, text, values);
  return {
    a,
    b,
    url,
    networkOfA,
    networkOfB,
    slotOfA,
    sql,
    /** Does to `a` what the other replicas do to one that has been silent for too long. */
    expireA: () => sql("SELECT troupe.expire($1) FROM set_config('search_path', 'troupe', true)", slotOfA),
    commandCount: async () => (await sql("SELECT id FROM troupe.commands")).length,
  };
}
