/**
 * Lets a host stop the engine between steps, so that it can move a conversation to another process without interrupting a
 * model call or a tool call. An `owner` is the turn or the flow that a step belongs to.
 */
export interface StepGate {
  /** Called before a turn or a step begins. If it returns a promise, the work waits for that promise. */
  pass(owner: object): Promise<void> | undefined;
  /** How many of the owner's steps are waiting at the gate. */
  waitingCount(owner: object): number;
}
