import type { ModelRequest } from "../dialects/model-request.ts";
import type { Complaint } from "../http/complaint.ts";
import { type Quirk, quirkTable, type Symptom } from "../providers/quirks.ts";

export interface Suspect {
  quirk: Quirk;
  symptom: Symptom;
}

/** The quirks that could explain a rejection, in the order in which to try them. */
export function quirksBehind({ status = 400, clues }: Complaint): Suspect[] {
  const fits = ({ says, unless, statuses = [400, 422] }: Symptom) =>
    statuses.includes(status) && says.every((words) => words.test(clues)) && !unless?.test(clues);
  return [...quirkTable].flatMap(([quirk, { symptoms }]) => {
    const symptom = symptoms.find(fits);
    return symptom ? [{ quirk, symptom }] : [];
  });
}

const chainLost = /previous.response|response.*not.found|no tool (output|call) found|container.*expired/i;

/** Whether the server has lost the stored response that the request continues. The transcript can replace it. */
export function lostChain({ status = 400, clues }: Complaint, { previous }: ModelRequest): boolean {
  return !!previous && (status === 404 || (status === 400 && chainLost.test(clues)));
}
