/** The model of an `openai` member that names none. */
export const defaultModel = "gpt-6.2-sol";
