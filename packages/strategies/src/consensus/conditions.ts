// Decides whether the words around a verdict make it conditional.
//
// Conditions have more wordings than any list holds. So after a verdict that lets work through, such as `approve`, each
// clause has to be recognized as a remark, and anything else counts as a condition. After other verdicts, which are
// labels or objections with free reasons, only a recognized condition counts.

import { words } from "../wording.ts";

/** What stands around a verdict. */
export interface Surroundings {
  /** All the text before the verdict. */
  earlier: string;
  /** The part of the verdict's sentence that comes before it. */
  before: string;
  /** The rest of the verdict's line. */
  remark: string;
  /** The text after that line. */
  after: string;
}

/** Builds a pattern that matches any of the comma-separated patterns in `list`, as whole words. */
const anyOf = (list: string) => `(?<![\\p{L}\\p{N}])(?:${list.trim().split(/,\s+/).join("|")})(?![\\p{L}\\p{N}])`;
const anywhere = (list: string, flags = "") => new RegExp(anyOf(list), `u${flags}`);
const atStart = (list: string) => new RegExp(`^${anyOf(list)}`, "u");

const consent = atStart(`approved?$, accept(?:ed)?$, yes$, pass(?:ed)?$, ok(?:ay)?$, lgtm$, go$, ship(?: it)?$, merge$,
  allow(?:ed)?$, agree$, proceed$, deploy$, release$, publish$, safe$, valid$, ready$`);
const objection =
  atStart(`reject(?:ed)?, no, not, fail(?:ed)?, den(?:y|ied), block(?:ed)?, hold, wait, veto, stop, revise,
  decline, disagree, unsafe, invalid, (?:request|needs) \\p{L}+, changes requested`);

const conditions = `if, iff, unless, once, when(?:ever)?, after, pending, awaiting, provid(?:ed|ing), assuming, presuming,
  supposing, subject to, contingent, conditional(?:ly)?, conditioned, provisional(?:ly)?, tentative(?:ly)?, depend(?:ing|ent),
  (?:as|so) (?:long|soon) as, (?:on|under|with) (?:\\p{L}+ )?(?:conditions?|proviso), conditions?$, barring, modulo, except,
  with (?:\\p{L}+ )?(?:changes?|fix(?:es)?|reservations?), si, wenn, falls, sofern, sobald, vorbehaltlich, sous réserve,
  à condition, siempre que, una vez, desde que, purché, mits, если, при условии`;
const openingCondition = new RegExp(
  `^(?:(?:but|and|though|only|just) )*(?:${anyOf(conditions)}|如果|只要|前提|条件)`,
  "u",
);

/** Words that make an approval conditional, wherever they appear in the remark that follows the verdict. */
const reservation =
  anywhere(`${conditions}, but, however, (?:al)?though, yet, until, till, before, prior, first, upon, later,
  then, following, given, otherwise, the (?:moment|minute), in case, in the event, insofar, must, should, shall, would, will, could, might, ought,
  \\p{L}+'(?:ll|d), (?:has|have|got|is|are) to, to be, being, gets?, needs?, needed, requir\\p{L}+, necessary, mandatory,
  depends?, hinges?, assumes?, expects?, trust, hope, wants?, insist, ask, please, maybe, perhaps, probably, almost, nearly,
  not, \\p{L}+n't, cannot, still, remains?, outstanding, missing, caveats?, conditions?, blockers?, apart, aside, save, minus,
  less (?:the|this|that|these|those|its|your|an?|one), exclud\\p{L}+, excepting, sans, absent, besides, ignoring, omitting, leaving,
  short of, outside, mostly, largely, other than, with, without, todo, prerequisites?, requested, permitting, due(?! to), only$, in principle, part(?:ial)?ly, (?:clean|clear|correct|tidy) (?:up|the|this|that|an?)`);

/** Words that can narrow praise to a case: "good on green CI", "fine where tests pass". */
const restriction = anywhere("on, for, where(?:ver)?, w, via, within, whether, while, whilst, as, bar, per, under");

/** Phrases that contain a `reservation` or `restriction` word but set no condition, such as "no changes needed". */
const harmless = anywhere(
  `(?:with |there (?:is|are) |i (?:see|found|have) )?(?:no|without|zero) (?:(?:further|other|any|more|major|real) )?\\p{L}+(?: (?:is |are )?(?:needed|required|necessary|remains?|found))?,
  nothing (?:\\p{L}+ )?(?:to \\p{L}+|needed|required|is missing), with (?:(?:a few|a|some|one|minor|small|optional|high|full) )*(?:nit(?:pick)?s?|comments?|notes?|suggestions?|pleasure|thanks|confidence),
  with (?:good|great|thorough|solid) \\p{L}+, after (?:a )?(?:careful |thorough |close )?(?:review|consideration|reading|reviewing),
  (?:thanks|thank you|catch|work|job) (?:for|on), as (?:is|it is|it stands|written|expected|described), (?:good|fine) for me,
  (?:nits?|nitpicks) only(?! \\p{L}), ready for (?:production|merge|release), (?<=(?:is|are) )green (?:on|in) ci,
  (?<=[-–—(,;:] ?)(?:docs?|documentation|comments?|tests?|typos?|formatting|whitespace) only(?: changes?)?(?! \\p{L}),
  (?:does|do|did)(?: not|n't) (?:break|change|affect|touch|leak)`,
  "g",
);
const optionalAdvice = atStart(
  "if you (?:like|want|wish|prefer), optional(?:ly)?, nit, non blocking, consider, feel free",
);

const reason = atStart("because, since, as (?:the|it|this|there|all|tests), due to, thanks to");
const praise = `good, great, nice(?:ly)?, fine, clean, clear, solid, sound, correct, safe, simple, small, minimal, trivial, tidy,
  neat, excellent, perfect, harmless, straightforward, readable, thorough, reasonable, ready, well, tested, documented, low,
  high, minor, lgtm, ok(?:ay)?, thanks?, ship it, merge it, go ahead, done, agreed, approved?, final, overall, confidence,
  unconditional(?:ly)?, unanimous, love, happy, (?:much )?better, [\\d ]+$`;
const manner = "very, really, definitely, absolutely, clearly, obviously, gladly, happily, wholeheartedly, of course";
const subject = "the, this, that, these, it, its, they, there, i, we, all, every(?:thing)?, both, nothing";
const verb = "is, are, was, were, has, have, looks?, seems?, reads, works, pass(?:es|ed)?, covers?, matches, meets";
const effect =
  "fixes, solves, handles, adds, improves, follows, addresses, resolves, implements, correctly, properly, does what, typo fix$";
const qualifier = "unit, integration, error, test, edge, code, type, existing, new, added";
/** Matches a clause that opens with praise, a subject or a descriptive verb. Conditions and demands open differently. */
const statement = new RegExp(
  `^(?:(?:an? )?${anyOf(`${praise}, ${manner}, ${subject}, ${effect}`)}|(?:${anyOf(qualifier)} )?(?:\\S+ )?${anyOf(verb)})`,
  "u",
);

/** Phrases that make the verdict conditional wherever they appear, before or after the verdict. */
const statedCondition =
  anywhere(`my (?:approval|vote|verdict) (?:is (?:conditional|contingent|provisional|subject to)|depends),
  i (?:can |will )?(?:only )?(?:approve|accept)(?: it| this)? (?:only )?(?:if|once|when|provided|pending|assuming|subject to|as long as),
  (?:conditions?|conditional|provided|pending)"\\s*:\\s*(?:true|\\[?\\s*"(?!none"|n/a")\\p{L}+)`);

/** Phrases that make the verdict conditional only when they appear in the text after the verdict. */
const laterCondition =
  anywhere(`(?:approval|vote|verdict|this|that|it) (?:is|stands|holds|applies) (?:only )?(?:conditional|contingent|provisional|subject to|pending|if),
  (?:approval|vote|verdict) (?:depends|assumes|requires), provided that, on (?:the |one )?condition,
  (?:before|prior to) (?:you |it is |this is )?(?:merg|ship|releas|deploy|land)\\p{L}*, must (?:first )?be (?:fixed|addressed|resolved),
  (?<=(?:^|[.!\\n]) ?)(?:(?:but )?only (?:if|once|after)|pending (?:an?|the)|subject to),
  (?:do not|don't|(?:should|must) not be) (?:merge|ship|release|deploy|land)\\p{L}* (?:it |this )?(?:until|unless|before|without),
  (?<!no )(?:required (?:changes|fixes)|(?:changes|fixes) required)(?=:(?!\\s*(?:- )?(?:none|n/a))),
  (?<=(?:^|[.!\\n]) ?)(?:please |just )?(?:fix|add|remove|address|resolve|update|revert) [^.\\n]{1,100} first(?=[.!\\n]|$)`);

/** A sentence that says what the code does in some case, as in "If the list is empty, the function returns early". */
const describesBehavior = new RegExp(
  `^(?:if|when|after) [^.]{1,200}${anyOf("the \\p{L}+, it")} (?:now |correctly )*${anyOf("returns, throws, handles, falls back, retries, skips, logs")}[^.,;]*\\.?$|^only the \\S+ (?:was |has )?changed\\.?$`,
  "u",
);
/** A reason that says when the work fails, as in "reject, when x is null it crashes". Its "when" sets no condition. */
const describesFailure =
  /(?<=[-–—(,;:] ?)(?:if|when(?:ever)?|after|once)(?: [^\s,]{1,40}){2,12}(?<! (?:and|or|that|think|find)),? (?:it|this|the \p{L}+) (?:still )?(?:crashes|throws|fails|panics|hangs|leaks|breaks|loops|overflows|deadlocks|returns)\b/u;
/** What the member did before it voted, as in "After checking the tests, my verdict is…". */
const pastReview = /^\s*after (?:checking|examining|inspecting|looking|going through)\b/;

const sentencesOf = (text: string) => text.split(/[.!。](?=\s|$)|\n/);
const clausesOf = (sentence: string) =>
  sentence
    .split(/[,;:()[\]|—–…，]|\.\.|\s-+\s/)
    .map((clause) => clause.match(/[\p{L}\p{N}]+(?:'\p{L}+)?/gu)?.join(" ") ?? "")
    .filter(Boolean);

/** Whether `verdict` lets work through: it is a word such as "approve", or the alternative to a word such as "hold". */
export function isConsent(verdict: string, verdicts: readonly string[]): boolean {
  if (verdicts.some((other) => consent.test(other))) return consent.test(verdict);
  return !objection.test(verdict) && verdicts.some((other) => objection.test(other));
}

export function isConditional({ earlier, before, remark, after }: Surroundings, consents: boolean): boolean {
  const [, sameLine = "", nextLine = ""] = /^([^\n]*)\s*([^\n]*)/.exec(after) ?? [];
  const line = words(remark + sameLine);
  // The next line is part of the verdict's sentence if the punctuation says so, or if it begins in lower case.
  const runsOn = /[,:(–—-]$/.test(line.trimEnd()) || /^(?:[(,?]|\p{Ll}+(?![\p{L}:]))/u.test(nextLine);
  const said = runsOn ? `${line}, ${words(nextLine)}` : line;
  if (/^[^\p{L}\p{N}]*\?/u.test(said) || opensCondition(words(before).replace(pastReview, ""))) return true;
  if (!consents) return opensCondition(sentencesOf(said)[0]?.replace(describesFailure, "") ?? "");
  if (said.includes("?") || !sentencesOf(said).every(isRemark) || laterCondition.test(words(after))) return true;
  if (statedCondition.test(words(earlier)) || statedCondition.test(words(after))) return true;
  if (describesBehavior.test(words(nextLine))) return false;
  const next = clausesOf(withoutHarmless(words(nextLine)))[0] ?? "";
  return (
    !optionalAdvice.test(next) && (openingCondition.test(next) || /^(?:but|however|only|before|until)\b/.test(next))
  );
}

const withoutHarmless = (text: string) => text.replace(harmless, "fine");
const opensCondition = (sentence: string) =>
  clausesOf(withoutHarmless(sentence)).some((clause) => openingCondition.test(clause));

function isRemark(sentence: string): boolean {
  const clauses = clausesOf(withoutHarmless(sentence)).map((clause) => clause.replace(/^(?:and|so) /, ""));
  const advice = clauses.findIndex((clause) => optionalAdvice.test(clause));
  const binding = advice < 0 ? clauses : clauses.slice(0, advice);
  // Optional advice may be worded in any way, but may not go on to set a condition.
  if (advice >= 0 && clauses.slice(advice + 1).some((clause) => openingCondition.test(clause))) return false;
  return binding.every(
    (clause) =>
      !reservation.test(clause) && (reason.test(clause) || (statement.test(clause) && !restriction.test(clause))),
  );
}
