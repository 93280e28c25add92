//! What all the file formats share: the size limit, numbers, and quoting for messages.

use crate::Error;
use crate::error::invalid;

/// The longest text that a parser accepts.
pub const MAX_TEXT_BYTES: usize = 64 << 20;

/// Refuses an oversized text and drops a byte-order mark.
pub(crate) fn admit(text: &str) -> Result<&str, Error> {
    if text.len() > MAX_TEXT_BYTES {
        let limit = MAX_TEXT_BYTES >> 20;
        return Err(invalid!(
            "has {} bytes; the limit is {limit} MiB",
            text.len()
        ));
    }
    Ok(text.trim_start_matches('\u{feff}'))
}

/// Reads a finite decimal or fraction: `2`, `.5`, `1e-3`, `3/4`.
pub(crate) fn number(word: &str) -> Option<f64> {
    let decimal = |part: &str| part.trim().parse::<f64>().ok().filter(|x| x.is_finite());
    match word.split_once('/') {
        Some((above, below)) => Some(decimal(above)? / decimal(below)?).filter(|x| x.is_finite()),
        None => decimal(word),
    }
}

/// The 1-based line that holds a byte.
pub(crate) fn line_of(text: &str, offset: usize) -> usize {
    let before = text.bytes().take(offset);
    1 + before.filter(|&byte| byte == b'\n').count()
}

/// A user's text, escaped and cut short so that a message stays on one line.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// The first few of some names, for a message.
pub(crate) fn listed(names: &[impl AsRef<str>]) -> String {
    let shown: Vec<&str> = names.iter().take(12).map(AsRef::as_ref).collect();
    let is_cut = shown.len() < names.len();
    shown.join(", ") + if is_cut { ", ..." } else { "" }
}
