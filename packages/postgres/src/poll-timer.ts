/** An idle replica polls this often. Each poll is also a heartbeat. */
const idleMs = 500;
/** Without notifications, a replica that may get a command or a message polls at least this often. */
const attentiveMs = 250;
const soonestMs = 2;

export interface PollState {
  isListening: boolean;
  hasLeases: boolean;
  /** Whether a caller is waiting for another replica. The timer then keeps the process alive. */
  isWaiting: boolean;
}

/** Decides when a batch also asks for news. Without notifications, polls come fast after any traffic, and then back off. */
export class PollTimer {
  isDue = false;
  readonly #onDue: () => void;
  #backoffMs = idleMs;
  #timer: NodeJS.Timeout | undefined;

  constructor(onDue: () => void) {
    this.#onDue = onDue;
  }

  readonly pollNow = (): void => {
    this.isDue = true;
    this.#onDue();
  };

  /** Call when a command or a message has been sent or received, since another is then likely to follow. */
  noteTraffic(): void {
    this.#backoffMs = soonestMs;
  }

  /** Call after each poll. */
  restart({ isListening, hasLeases, isWaiting }: PollState): void {
    const longestMs = hasLeases || isWaiting ? attentiveMs : idleMs;
    this.stop();
    this.#timer = setTimeout(this.pollNow, isListening ? idleMs : Math.min(this.#backoffMs, longestMs));
    if (!isWaiting) this.#timer.unref();
    this.#backoffMs = Math.min(this.#backoffMs * 1.5, idleMs);
  }

  stop(): void {
    clearTimeout(this.#timer);
  }
}
