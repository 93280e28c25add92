//! What a certificate says of itself, and the warning before one expires.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use isobar_wire::Connection;

use crate::{clock, text};

/// The warning begins this many days ahead.
pub const WARNING_DAYS: i64 = 30;
const DAY: Duration = Duration::from_secs(86_400);

/// The first certificate in a PEM file.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Certificate {
    /// Its file.
    pub path: PathBuf,
    /// Its common name, or nothing.
    pub name: String,
    /// In seconds since 1970.
    expiry_s: i64,
}

impl Certificate {
    /// Reads a file.
    pub fn read(path: &Path) -> Result<Self> {
        let contents = text::read(path)?;
        let parse = || {
            let (_, pem) = x509_parser::pem::parse_x509_pem(contents.as_bytes()).ok()?;
            let found = pem.parse_x509().ok()?;
            let name = found
                .subject()
                .iter_common_name()
                .find_map(|name| name.as_str().ok());
            Some(Self {
                path: path.to_owned(),
                name: name.unwrap_or_default().to_owned(),
                expiry_s: found.validity().not_after.timestamp(),
            })
        };
        parse().with_context(|| format!("{} is not a PEM certificate", path.display()))
    }

    /// The whole days until it expires. Negative if it has.
    pub fn days_left(&self) -> i64 {
        (self.expiry_s - (clock::unix_us() / 1_000_000) as i64).div_euclid(DAY.as_secs() as i64)
    }
}

/// Watches the certificates that a program has loaded.
#[derive(Debug, Default)]
pub struct Expiry {
    certificates: Vec<Certificate>,
    warned: Option<Instant>,
}

impl Expiry {
    /// For these connections: each one's own certificate, and its CA's unless that file is a
    /// bundle.
    pub fn of<'a>(connections: impl IntoIterator<Item = &'a Connection>) -> Self {
        let is_single = |path: &&PathBuf| {
            text::read(path).is_ok_and(|pem| pem.matches("BEGIN CERTIFICATE").count() == 1)
        };
        let files = connections
            .into_iter()
            .filter_map(|connection| connection.tls.as_ref());
        let paths = files.flat_map(|files| {
            files
                .client
                .iter()
                .map(|client| &client.0)
                .chain(Some(&files.ca).filter(is_single))
        });
        Self {
            certificates: paths
                .filter_map(|path| Certificate::read(path).ok())
                .collect(),
            warned: None,
        }
    }

    /// The days until the first of them expires.
    pub fn days_left(&self) -> Option<i64> {
        self.certificates.iter().map(Certificate::days_left).min()
    }

    /// Logs those that are about to expire, once a day at most.
    pub fn warn(&mut self) {
        if self.certificates.is_empty() || self.warned.is_some_and(|warned| warned.elapsed() < DAY)
        {
            return;
        }
        self.warned = Some(Instant::now());
        for certificate in self
            .certificates
            .iter()
            .filter(|each| each.days_left() < WARNING_DAYS)
        {
            tracing::warn!(
                "the certificate {} has {} days left; renew it with plant provision \
                 --renew all, and restart",
                certificate.path.display(),
                certificate.days_left()
            );
        }
    }
}
