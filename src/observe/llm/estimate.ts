// The pieces that byte-pair tokenisers cut text into before they merge anything.
const PIECE =
  /([\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\p{sc=Thai}]+)|[^\n\p{L}\p{N}]?([A-Z]*[a-z]+|[A-Z]+)|[^\n\p{L}\p{N}]?([\p{L}\p{M}]+)|(\p{N}+)| ?([^\s\p{L}\p{N}]+)\n*|\s*\n|\s+(?!\S)|\s/gu;

const SAMPLES = 20;
const SAMPLE_CHARACTERS = 500;

/** A token count without a tokeniser, whose vocabulary would cost megabytes. The docs give its measured error. */
export function estimateTokens(text: string): number {
  if (text.length <= SAMPLES * SAMPLE_CHARACTERS) return countPieces(text);
  // All of a long text would stall the host, so it is judged by samples from end to end.
  const stride = text.length / SAMPLES;
  let tokens = 0;
  for (let sample = 0; sample < SAMPLES; sample++)
    tokens += countPieces(text.slice(sample * stride, sample * stride + SAMPLE_CHARACTERS));
  return (tokens * stride) / SAMPLE_CHARACTERS;
}

function countPieces(text: string): number {
  let tokens = 0;
  for (const [, dense, word, foreign, digits, marks] of text.matchAll(PIECE)) {
    if (word) tokens += word.length <= 10 ? 1.04 : word.length / 7;
    else if (dense) tokens += Math.max(1, dense.length * 0.75);
    else if (foreign) tokens += Math.max(1, foreign.length / 3.5);
    else if (digits) tokens += Math.ceil(digits.length / 3);
    else if (marks) tokens += marks.length <= 3 ? 1 : Math.sqrt(marks.length);
    else tokens += 1;
  }
  return tokens;
}
