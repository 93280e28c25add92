//! Files in a Windows or other legacy code page: networks, and tables of measurements.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use anyhow::{Context, Result, anyhow};
use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use crate::text;

/// How a file's bytes stand for letters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CodePage(&'static Encoding);

impl CodePage {
    /// What most files are.
    pub const UTF_8: Self = Self(UTF_8);

    /// A text in this code page, if it has all of the letters. Otherwise, and for UTF-16, which
    /// EPANET cannot read, it is UTF-8.
    pub fn encode(self, text: &str) -> Vec<u8> {
        match self.0.encode(text) {
            (bytes, _, false) => bytes.into_owned(),
            _ => text.as_bytes().to_vec(),
        }
    }
}

impl fmt::Display for CodePage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.name().to_lowercase())
    }
}

impl FromStr for CodePage {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let lower = name.to_lowercase();
        let number = lower
            .trim_start_matches("windows-")
            .trim_start_matches("cp");
        let label = match number {
            "932" => "shift_jis".to_owned(),
            "936" => "gbk".to_owned(),
            "949" => "euc-kr".to_owned(),
            "950" => "big5".to_owned(),
            "866" => "ibm866".to_owned(),
            "65001" => "utf-8".to_owned(),
            _ if number.parse::<u16>().is_ok() => format!("windows-{number}"),
            _ => lower.replace("latin-", "latin"),
        };
        Encoding::for_label_no_replacement(label.as_bytes())
            .map(Self)
            .ok_or_else(|| {
                format!(
                    "{name:?} is not a code page; write one such as utf-8, windows-1250, \
                 windows-1251, gbk or shift_jis"
                )
            })
    }
}

/// A file's text.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Decoded {
    /// As UTF-8 with `\n`.
    pub text: String,
    /// What it was read as. `None` for Unicode, which leaves no doubt.
    pub code_page: Option<CodePage>,
}

/// Reads a file as [`text::read`] does, in the code page given or else the most likely one.
pub fn read(path: &Path, given: Option<CodePage>) -> Result<Decoded> {
    let attempt = || {
        let decoded = decode(&text::read_bytes(path)?, given)?;
        text::refuse_empty(&decoded.text).map(|()| decoded)
    };
    attempt().with_context(|| path.display().to_string())
}

/// Decodes the bytes of a file, as [`read`] does.
pub fn decode(bytes: &[u8], given: Option<CodePage>) -> Result<Decoded> {
    let is_utf16 = text::marked_encoding(bytes).is_some_and(|(marked, _)| marked != UTF_8);
    // An editor may put UTF-8's mark on a file that still has words in another code page.
    let unmarked = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let is_unicode =
        is_utf16 || (str::from_utf8(bytes).is_ok() && (given.is_none() || bytes.is_ascii()));
    if is_unicode {
        return Ok(Decoded {
            text: text::decode(bytes)?,
            code_page: None,
        });
    }
    let encoding = given.map_or_else(|| guess(unmarked), |given| given.0);
    let strictly = |bytes| {
        let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
        text.ok_or_else(|| anyhow!("the file is not {}", CodePage(encoding)))
    };
    let mut decoded = String::with_capacity(bytes.len());
    if encoding.is_single_byte() {
        // A file that two editors have worked on has words in both. Hardly any word in such a
        // code page is valid UTF-8 by chance.
        for word in words(unmarked) {
            decoded +=
                &str::from_utf8(word).map_or_else(|_| strictly(word), |word| Ok(word.into()))?;
        }
    } else {
        decoded += &strictly(unmarked)?;
    }
    Ok(Decoded {
        text: text::tidy(&decoded)?,
        code_page: Some(CodePage(encoding)),
    })
}

/// No code page has a space or a semicolon inside a letter.
fn words(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split_inclusive(|byte| byte.is_ascii_whitespace() || *byte == b';')
}

/// Goes by the words that are not UTF-8, each once, so that one id in every line does not decide.
fn guess(bytes: &[u8]) -> &'static Encoding {
    let legacy = words(bytes).filter(|word| str::from_utf8(word).is_err());
    let legacy: std::collections::BTreeSet<&[u8]> = legacy.map(<[u8]>::trim_ascii).collect();
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    for word in legacy {
        detector.feed(word, false);
        detector.feed(b" ", false);
    }
    detector.feed(b"", true);
    let guessed = detector.guess(None, Utf8Detection::Deny);
    let fits = guessed.is_single_byte()
        || guessed
            .decode_without_bom_handling_and_without_replacement(bytes)
            .is_some();
    if fits { guessed } else { WINDOWS_1252 }
}
