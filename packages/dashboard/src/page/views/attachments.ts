import { type Prompt, TroupeError } from "troupe/client";

/** Base64 turns 24 MB into 32 MB, which is the limit on a prompt. */
const maxMegabytes = 24;

export async function promptOf(text: string, files: readonly File[]): Promise<Prompt> {
  if (files.length === 0) return text;
  if (files.reduce((sum, { size }) => sum + size, 0) > maxMegabytes * 2 ** 20) {
    throw new TroupeError("invalid_input", `Attachments may have ${maxMegabytes} MB in all. Remove some.`);
  }
  const attachments = await Promise.all(
    files.map(async (file) => ({
      type: /^image\/(png|jpeg|gif|webp)$/.test(file.type) ? ("image" as const) : ("file" as const),
      data: await base64Of(file),
      mediaType: file.type || undefined,
      filename: file.name,
    })),
  );
  return text.trim() ? [{ type: "text", text }, ...attachments] : attachments;
}

function base64Of(file: File): Promise<string> {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(String(reader.result).split(",")[1] ?? "");
    reader.onerror = () => reject(new TroupeError("invalid_input", `${file.name} could not be read. Attach it again.`));
    reader.readAsDataURL(file);
  });
}
