import DOMPurify from "dompurify";
import { Marked } from "marked";
import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";

/** Longer texts are shown plain: Markdown is parsed again for each delta, and some texts parse in superlinear time. */
const maxMarkdownLength = 50_000;
const safeLink = /^(?:https?:\/\/|mailto:)/i;

const marked = new Marked({
  breaks: true,
  // HTML is not recognized at all, so it is escaped like any other text.
  tokenizer: { html: () => undefined, tag: () => undefined },
  renderer: {
    // Loading an image would tell its host whatever the model put in the URL.
    image(image) {
      const text = `image: ${image.text || image.href}`;
      return this.link({ ...image, type: "link", tokens: [{ type: "text", raw: text, text }] });
    },
    checkbox: ({ checked }) => (checked ? "☑ " : "☐ "),
  },
});

function render(text: string): Node {
  const fragment = DOMPurify.sanitize(marked.parse(text, { async: false }), {
    ALLOWED_TAGS:
      "a blockquote br code del em h1 h2 h3 h4 h5 h6 hr li ol p pre strong table tbody td th thead tr ul".split(" "),
    ALLOWED_ATTR: ["href", "start", "align"],
    ADD_URI_SAFE_ATTR: ["start", "align"],
    ALLOWED_URI_REGEXP: safeLink,
    RETURN_DOM_FRAGMENT: true,
  });
  if (!fragment) return plain(text);
  for (const link of fragment.querySelectorAll("a")) {
    Object.assign(link, { target: "_blank", rel: "noopener noreferrer", title: link.href });
  }
  return fragment;
}

function plain(text: string): Node {
  return Object.assign(document.createElement("p"), { className: "verbatim", textContent: text });
}

function contentOf(text: string): Node {
  if (text.length > maxMarkdownLength || !DOMPurify.isSupported) return plain(text);
  try {
    return render(text);
  } catch {
    // The text is nested too deeply for the parser's stack.
    return plain(text);
  }
}

export function Markdown({ text }: { text: string }) {
  const element = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => element.current?.replaceChildren(contentOf(text)), [text]);
  return <div class="markdown" dir="auto" ref={element} />;
}

export function ExternalLink({ url, children }: { url: string | undefined; children: ComponentChildren }) {
  if (url === undefined || !safeLink.test(url)) return <span>{children}</span>;
  return (
    <a href={url} title={url} target="_blank" rel="noopener noreferrer">
      {children}
    </a>
  );
}
