//! Users' text files, read and decoded. [`crate::code_page`] reads those of other programs.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, ValueDeserializer};

/// The largest text file that is read, in bytes.
pub const MAX_FILE: u64 = 64 << 20;

/// Reads a file in UTF-8, UTF-16 or Windows-1252, with any line ends, as UTF-8 with `\n`.
pub fn read(path: &Path) -> Result<String> {
    let attempt = || -> Result<String> {
        let text = decode(&read_bytes(path)?)?;
        refuse_empty(&text)?;
        // Text pasted from a web page or a word processor has no-break spaces.
        let is_toml = path.extension() == Some("toml".as_ref());
        Ok(if is_toml { plain_spaces(&text) } else { text })
    };
    attempt().with_context(|| path.display().to_string())
}

/// Replaces the no-break spaces that come before a line's first quotation mark.
fn plain_spaces(text: &str) -> String {
    let mend = |line: &str| {
        let (bare, quoted) = line.split_at(line.find(['"', '\'']).unwrap_or(line.len()));
        bare.replace('\u{a0}', " ") + quoted
    };
    text.split_inclusive('\n').map(mend).collect()
}

pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?
        .take(MAX_FILE + 1)
        .read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() as u64 <= MAX_FILE,
        "the file is larger than the limit of {} MiB",
        MAX_FILE >> 20
    );
    Ok(bytes)
}

pub(crate) fn refuse_empty(text: &str) -> Result<()> {
    ensure!(!text.trim().is_empty(), "the file is empty");
    Ok(())
}

/// The form of Unicode that a file's first bytes show, and the length of its mark.
pub(crate) fn marked_encoding(bytes: &[u8]) -> Option<(&'static Encoding, usize)> {
    Encoding::for_bom(bytes).or(match bytes {
        [1..=255, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=255, ..] => Some((UTF_16BE, 0)),
        _ => None,
    })
}

/// Decodes the bytes of a text file, as [`read`] does.
pub fn decode(bytes: &[u8]) -> Result<String> {
    // The decoders of `encoding_rs` would bring the tables of every code page into the agent.
    let Some((encoding, mark)) = marked_encoding(bytes) else {
        return match str::from_utf8(bytes) {
            Ok(text) => tidy(text),
            Err(_) => tidy(&bytes.iter().copied().map(windows_1252).collect::<String>()),
        };
    };
    let text = match &bytes[mark..] {
        bytes if encoding == UTF_16LE => utf_16(bytes, u16::from_le_bytes),
        bytes if encoding == UTF_16BE => utf_16(bytes, u16::from_be_bytes),
        bytes => String::from_utf8(bytes.to_vec()).ok(),
    };
    tidy(&text.ok_or_else(|| anyhow!("the file is marked as {} but is not", encoding.name()))?)
}

fn utf_16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, []) = bytes.as_chunks() else {
        return None;
    };
    let letters = char::decode_utf16(pairs.iter().copied().map(unit));
    letters.map(Result::ok).collect()
}

/// A byte's letter in Windows-1252, which is Latin-1 but for 32 bytes.
fn windows_1252(byte: u8) -> char {
    const FROM_0X80: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";
    let place = byte.checked_sub(0x80);
    let special = place.and_then(|place| FROM_0X80.chars().nth(place.into()));
    special.unwrap_or(byte.into())
}

/// A decoded text with `\n` for its line ends.
pub(crate) fn tidy(text: &str) -> Result<String> {
    // Old editors end a file with Ctrl-Z, some pad it with NULs, and some write the mark twice.
    let text = text
        .trim_end_matches(['\u{1a}', '\0'])
        .trim_start_matches('\u{feff}');
    if text.contains('\0') {
        bail!("this is not a text file; save it as UTF-8");
    }
    Ok(text
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}

/// Refuses a file whose format is of another version than `known`.
pub fn check_version(name: impl Display, version: u32, known: u32) -> Result<()> {
    ensure!(
        version == known,
        "{name}: version {version} is not one that this release reads (it reads {known})"
    );
    Ok(())
}

/// The one of `all` that is displayed as `name`, or a refusal that lists them as a `kind` of thing.
// Hidden, since the rest of this module is released through the agent's crate.
#[doc(hidden)]
pub fn named<T: Display + Copy>(kind: &str, name: &str, all: &[T]) -> Result<T, String> {
    let names: Vec<String> = all.iter().map(T::to_string).collect();
    match names.iter().position(|known| known == name) {
        Some(place) => Ok(all[place]),
        None => Err(format!("not a {kind} (the {kind}s: {})", names.join(", "))),
    }
}

/// Parses TOML. An error is one line that names the file, the line and the key.
pub fn parse_toml<T: DeserializeOwned>(name: &str, text: &str) -> Result<T> {
    let file = TomlFile { name, text };
    file.convert("", file.tree()?)
}

/// A TOML file that is read in parts, each with errors as [`parse_toml`] gives them.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct TomlFile<'a> {
    name: &'a str,
    text: &'a str,
}

impl<'a> TomlFile<'a> {
    /// `name` is for errors.
    pub fn new(name: &'a str, text: &'a str) -> Self {
        Self { name, text }
    }

    /// The whole file, with each value's place in the text.
    pub fn tree(self) -> Result<Spanned<DeValue<'a>>> {
        let table = DeTable::parse(self.text)
            .map_err(|error| anyhow!("{}: {}", self.place(&error), error.message()))?;
        Ok(Spanned::new(
            table.span(),
            DeValue::Table(table.into_inner()),
        ))
    }

    /// A part of the tree as a typed value. `key` is where the part was, or empty for the top.
    pub fn convert<T: DeserializeOwned>(self, key: &str, part: Spanned<DeValue<'a>>) -> Result<T> {
        serde_path_to_error::deserialize(ValueDeserializer::from(part)).map_err(|error| {
            let inner = (error.path().iter().len() > 0).then(|| error.path().to_string());
            let path = format!("{key}.{}", inner.unwrap_or_default()).replace(".[", "[");
            let key = match path.trim_matches('.') {
                "" => String::new(),
                path => format!(" {path}:"),
            };
            let cause = error
                .inner()
                .message()
                .replace("unknown field", "unknown key")
                .replace("missing field", "missing key")
                .replace("f64", "a number");
            anyhow!("{}:{key} {cause}", self.place(error.inner()))
        })
    }

    fn place(self, error: &toml::de::Error) -> String {
        match error.span().and_then(|span| self.text.get(..span.start)) {
            Some(before) => format!("{} line {}", self.name, before.matches('\n').count() + 1),
            None => self.name.to_owned(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_decoded_as_encoding_rs_does_it() {
        let bytes: Vec<u8> = (b' '..=255).collect();
        let (expected, ..) = encoding_rs::WINDOWS_1252.decode(&bytes);
        assert_eq!(decode(&bytes).ok().as_deref(), Some(&*expected));
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            let bytes: Vec<u8> = "\u{feff}Süd 💧".encode_utf16().flat_map(order).collect();
            assert_eq!(decode(&bytes).ok().as_deref(), Some("Süd 💧"));
            // Half of a unit, and half of a pair.
            assert!((1..=2).all(|lost| decode(&bytes[..bytes.len() - lost]).is_err()));
        }
    }
}
