import { compile, type PageAssets } from "./compile.ts";

export type { PageAssets };

/** When run from source, compiles the page. The package's build replaces this module with the compiled result. */
export async function pageAssets(): Promise<PageAssets> {
  const { script, style } = await compile();
  return { script, style };
}
