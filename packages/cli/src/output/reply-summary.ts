import { z } from "zod";

const voting = z.object({
  votes: z.array(z.object({ agent: z.string(), status: z.string(), verdict: z.string().nullable() })),
});
const debating = z.object({
  converged: z.boolean(),
  transcript: z.array(z.object({ agent: z.string(), text: z.string() })),
});

/** Summarises a consensus or debate reply, whose full text would repeat the turns that were just shown. */
export function summaryOf({ text, details }: { text: string; details?: unknown }): string | undefined {
  const votes = voting.safeParse(details).data?.votes;
  const headline = /^(?:NO )?CONSENSUS\b.*/.exec(text)?.[0];
  if (votes && headline) {
    return `${headline}\n${votes.map(({ agent, status, verdict }) => `${agent}: ${verdict ?? `no vote (${status})`}`).join(" · ")}`;
  }
  const debate = debating.safeParse(details).data;
  if (debate && text === debate.transcript.map((speech) => `${speech.agent}: ${speech.text}`).join("\n\n")) {
    return `${debate.converged ? "Agreed" : "No agreement"} after ${debate.transcript.length} turns.`;
  }
  return undefined;
}
