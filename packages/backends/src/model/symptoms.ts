import type { ModelRequest } from "../dialects/model-request.ts";
import type { ProviderError } from "../http/provider-error.ts";
import { type Quirk, quirkTable, type Symptom } from "../providers/quirks.ts";

export interface QuirkCandidate {
  quirk: Quirk;
  symptom: Symptom;
}

/** The quirks that could explain a rejection, in the order in which to try them. */
export function quirksBehind({ status = 400, searchText }: ProviderError): QuirkCandidate[] {
  const fits = ({ says, unless, statuses = [400, 422] }: Symptom) =>
    statuses.includes(status) && says.every((words) => words.test(searchText)) && !unless?.test(searchText);
  return [...quirkTable].flatMap(([quirk, { symptoms }]) => {
    const symptom = symptoms.find(fits);
    return symptom ? [{ quirk, symptom }] : [];
  });
}

const chainLost = /previous.response|response.*not.found|no tool (output|call) found|container.*expired/i;

/** Whether the server has lost the stored response that the request continues. The transcript can replace it. */
export function lostChain({ status = 400, searchText }: ProviderError, { previous }: ModelRequest): boolean {
  return !!previous && (status === 404 || (status === 400 && chainLost.test(searchText)));
}
