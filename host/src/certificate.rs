//! What a certificate says of itself, and the warning before one expires.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use isobar_wire::{Access, Publisher};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use x509_parser::asn1_rs::{Any, Class, FromDer};
use x509_parser::certificate::Validity;
use x509_parser::x509::X509Name;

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
    /// Its SubjectPublicKeyInfo, in DER.
    pub public_key: Vec<u8>,
    /// In seconds since 1970.
    expiry_s: i64,
}

impl Certificate {
    /// Reads a file.
    pub fn read(path: &Path) -> Result<Self> {
        let contents = text::read(path)?;
        let parse = || {
            let der = CertificateDer::from_pem_slice(contents.as_bytes()).ok()?;
            let (validity, subject, public_key) = main_fields(&der)?;
            let name = subject
                .iter_common_name()
                .find_map(|name| name.as_str().ok());
            Some(Self {
                path: path.to_owned(),
                name: name.unwrap_or_default().to_owned(),
                public_key: public_key.to_vec(),
                expiry_s: validity.not_after.timestamp(),
            })
        };
        parse().with_context(|| format!("{} is not a PEM certificate", path.display()))
    }

    /// The whole days until it expires. Negative if it has.
    pub fn days_left(&self) -> i64 {
        days_until(self.expiry_s)
    }
}

fn days_until(unix_s: i64) -> i64 {
    (unix_s - (clock::unix_us() / 1_000_000) as i64).div_euclid(DAY.as_secs() as i64)
}

/// Reads the validity, the subject and the public key, stepping over the fields before them (RFC
/// 5280, section 4.1). To parse them all would link the parser of every extension into the agent.
fn main_fields(der: &[u8]) -> Option<(Validity, X509Name<'_>, &[u8])> {
    let (_, certificate) = Any::from_der(der).ok()?;
    let (_, signed) = Any::from_der(certificate.data).ok()?;
    let (after_first, first) = Any::from_der(signed.data).ok()?;
    let has_version = first.class() == Class::ContextSpecific;
    let mut rest = if has_version {
        after_first
    } else {
        signed.data
    };
    for _field in ["serial number", "signature algorithm", "issuer"] {
        (rest, _) = Any::from_der(rest).ok()?;
    }
    let (rest, validity) = Validity::from_der(rest).ok()?;
    let (rest, subject) = X509Name::from_der(rest).ok()?;
    let (after_key, _) = Any::from_der(rest).ok()?;
    Some((validity, subject, &rest[..rest.len() - after_key.len()]))
}

/// Watches the certificates that a program has loaded, and those that its broker shows.
#[derive(Debug, Default)]
pub struct Expiry {
    certificates: Vec<Certificate>,
    /// By address: when the broker's certificate expires, in seconds since 1970.
    brokers: BTreeMap<String, i64>,
    warned: Option<Instant>,
}

impl Expiry {
    /// For these connections: each one's own certificate, and its CA's unless that file is a
    /// bundle.
    pub fn of<'a>(connections: impl IntoIterator<Item = &'a Access>) -> Self {
        let is_single = |path: &&PathBuf| {
            text::read(path).is_ok_and(|pem| pem.matches("BEGIN CERTIFICATE").count() == 1)
        };
        let mut paths = Vec::new();
        for access in connections {
            paths.extend(access.client.as_ref().map(|(certificate, _)| certificate));
            paths.extend(access.ca.as_ref().filter(is_single));
        }
        let read = |path: &PathBuf| Certificate::read(path).ok();
        Self {
            certificates: paths.into_iter().filter_map(read).collect(),
            ..Self::default()
        }
    }

    /// Takes note of the certificate that the broker showed on a link's latest connection.
    pub fn note_broker(&mut self, link: &Publisher) {
        let Some(shown) = link.broker_certificate() else {
            return;
        };
        let Some((validity, ..)) = main_fields(&shown.der) else {
            return;
        };
        let expiry_s = validity.not_after.timestamp();
        let is_new = self.brokers.insert(shown.endpoint.to_string(), expiry_s) != Some(expiry_s);
        if is_new && days_until(expiry_s) < WARNING_DAYS {
            self.warned = None;
        }
    }

    /// The days until the first of them expires.
    pub fn days_left(&self) -> Option<i64> {
        let own = self.certificates.iter().map(Certificate::days_left);
        own.chain(self.brokers.values().copied().map(days_until))
            .min()
    }

    /// Logs those that are about to expire, once a day at most.
    pub fn warn(&mut self) {
        if self.warned.is_some_and(|warned| warned.elapsed() < DAY) {
            return;
        }
        self.warned = Some(Instant::now());
        let is_due = |each: &&Certificate| each.days_left() < WARNING_DAYS;
        for certificate in self.certificates.iter().filter(is_due) {
            tracing::warn!(
                "the certificate {} has {} days left; renew it with plant provision \
                 --renew all, and restart",
                certificate.path.display(),
                certificate.days_left()
            );
        }
        for (address, &expiry_s) in &self.brokers {
            let days = days_until(expiry_s);
            if days < WARNING_DAYS {
                tracing::warn!(
                    "the certificate of the broker at {address} has {days} days left; once it \
                     expires, no client can connect"
                );
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fields_are_those_of_a_full_parse_and_a_cut_certificate_has_none() {
        let made = rcgen::generate_simple_self_signed(["west".to_owned()]).expect("a certificate");
        let der: &[u8] = made.cert.der();
        let (_, whole) = x509_parser::parse_x509_certificate(der).expect("a whole certificate");
        let (validity, subject, key) = main_fields(der).expect("its fields");
        assert_eq!(key, whole.public_key().raw);
        assert_eq!((&validity, &subject), (whole.validity(), whole.subject()));
        assert!((0..der.len()).all(|length| main_fields(&der[..length]).is_none()));
    }
}
