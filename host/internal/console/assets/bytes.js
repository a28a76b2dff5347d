// Keys and values are bytes. Here they are strings with one character, 0 to 255, for each
// byte, so that < orders them as the cluster does. JavaScript's own order of text differs.

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const chunkBytes = 8192;

export const hex = (byte) => byte.charCodeAt(0).toString(16).padStart(2, "0");

export function fromText(text) {
  if (/^[\0-\x7f]*$/.test(text)) return text;
  const encoded = encoder.encode(text);
  let bytes = "";
  for (let i = 0; i < encoded.length; i += chunkBytes) bytes += String.fromCharCode(...encoded.subarray(i, i + chunkBytes));
  return bytes;
}

// toText returns null for bytes that are not UTF-8.
export function toText(bytes) {
  try {
    return decoder.decode(Uint8Array.from(bytes, (byte) => byte.charCodeAt(0)));
  } catch {
    return null;
  }
}

// field reads a field of bytes, which the API gives as text or in base64.
export function field(object, name) {
  const base64 = object[`${name}_base64`];
  return base64 === undefined ? fromText(object[name] ?? "") : atob(base64);
}

export const percentEncoded = (bytes) => bytes.replace(/[^\w-]/g, (byte) => `%${hex(byte)}`);
