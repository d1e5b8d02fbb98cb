export function checkOutput(_output: unknown, _name: string): void {}
