import { createHash } from "node:crypto";
import type { PageAssets } from "@troupe/dashboard";

export interface PageDocument {
  html: string;
  headers: Record<string, string>;
}

const digestOf = (text: string) => createHash("sha256").update(text).digest("base64");

const icon = encodeURIComponent(
  '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24"><circle cx="12" cy="6.5" r="5" fill="#d9930d"/><circle cx="5.5" cy="17.5" r="5" fill="#2a8c82"/><circle cx="18.5" cy="17.5" r="5" fill="#8466c9"/></svg>',
);

/** Builds the dashboard as one self-contained page, so it works under any mount path, with or without a slash. */
export function documentOf({ script, style }: PageAssets, hasReplicas: boolean): PageDocument {
  const html = `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Troupe</title>
<link rel="icon" href="data:image/svg+xml,${icon}">
<style>${style}</style>
</head>
<body${hasReplicas ? " data-replicas" : ""}>
<noscript>Troupe is running. Its dashboard needs JavaScript. Its routes are described at openapi.json, below this address.</noscript>
<div id="app"></div>
<script>${script}</script>
</body>
</html>
`;
  const policy = [
    "default-src 'none'",
    `script-src 'sha256-${digestOf(script)}'`,
    `style-src 'sha256-${digestOf(style)}'`,
    "connect-src 'self'",
    "img-src data:",
    "base-uri 'none'",
    "form-action 'none'",
    // Forbid framing, so that another site cannot trick the user into clicking Approve (clickjacking).
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types dompurify",
  ];
  const headers = {
    "content-type": "text/html; charset=utf-8",
    "content-security-policy": policy.join("; "),
    "cross-origin-opener-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-dns-prefetch-control": "off",
    "cache-control": "no-cache",
    etag: `"${digestOf(html)}"`,
  };
  return { html, headers };
}
