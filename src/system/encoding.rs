//! Text files as people save them: UTF-8 with or without a byte-order mark, UTF-16 with one, and any line ending.

use std::borrow::Cow;

use rasher_system::text::decode_utf8;
use rasher_value::error::{Result, bail};

pub const UTF8_MARK: &[u8] = b"\xEF\xBB\xBF";

/// The text of the file at `path`, without its byte-order mark.
pub fn decode<'a>(bytes: &'a [u8], path: &str) -> Result<Cow<'a, str>> {
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => bail!("\"{path}\" is UTF-32; save it as UTF-8"),
        [0xFF, 0xFE, units @ ..] => decode_utf16(units, u16::from_le_bytes).map(Cow::from),
        [0xFE, 0xFF, units @ ..] => decode_utf16(units, u16::from_be_bytes).map(Cow::from),
        _ => decode_utf8(bytes).map(|text| text.strip_prefix('\u{FEFF}').unwrap_or(text).into()),
    };
    text.or_else(|error| bail!("\"{path}\" is {error}; save it as UTF-8"))
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (units, odd_byte) = bytes.as_chunks();
    let mut text = String::with_capacity(units.len());
    let line = |text: &str| 1 + text.matches('\n').count();
    for character in char::decode_utf16(units.iter().copied().map(unit)) {
        match character.map_err(|error| error.unpaired_surrogate()) {
            Ok(character) => text.push(character),
            Err(half) => bail!("not valid UTF-16: line {} has the unpaired surrogate 0x{half:04X}", line(&text)),
        }
    }
    if !odd_byte.is_empty() {
        bail!("not valid UTF-16: line {} ends in the middle of a character", line(&text));
    }
    Ok(text)
}

/// As `decode`. If every line ends in CRLF, the editor put the CRs there, and they are removed.
pub fn decode_script(bytes: &[u8], path: &str) -> Result<String> {
    let text = decode(bytes, path)?;
    let is_crlf = memchr::memchr_iter(b'\n', text.as_bytes()).all(|end| text[..end].ends_with('\r'));
    Ok(if is_crlf { text.replace("\r\n", "\n") } else { text.into_owned() })
}

/// The lines of a text, which end in LF, CR or CRLF. The last needs no ending.
pub fn lines(mut text: &str) -> impl Iterator<Item = &str> + Clone {
    std::iter::from_fn(move || {
        if text.is_empty() {
            return None;
        }
        let (line, rest) = text.split_at(memchr::memchr2(b'\n', b'\r', text.as_bytes()).unwrap_or(text.len()));
        text = rest.get(if rest.starts_with("\r\n") { 2 } else { 1 }..).unwrap_or("");
        Some(line)
    })
}
