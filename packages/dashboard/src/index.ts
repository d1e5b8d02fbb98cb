import { compile, type PageAssets } from "./compile.ts";

export type { PageAssets };

/** From source, this compiles the page. The package's build replaces this module with one that holds the result. */
export async function pageAssets(): Promise<PageAssets> {
  const { script, style } = await compile();
  return { script, style };
}
