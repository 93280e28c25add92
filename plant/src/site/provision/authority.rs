//! The certificate authority, and its ledger of what it has issued and revoked.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use isobar_host::certificate::Certificate;
use isobar_host::{files, text};
use isobar_wire::{Site, escape};
use rcgen::ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth};
use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, DistinguishedName,
    DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyIdMethod, KeyPair, KeyUsagePurpose,
    RevokedCertParams, SerialNumber,
};
use serde::{Deserialize, Serialize};
use time::{Duration, OffsetDateTime};

const CA_DAYS: i64 = 20 * 365;
/// Certificates start this early, for hosts whose clocks lag.
const SKEW: Duration = Duration::days(1);

/// The file `ledger.json`.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ledger {
    version: u32,
    /// The site whose folders are at the top level. Later ones go under `sites/`.
    pub first_site: String,
    /// The names in the broker's certificate.
    pub hosts: Vec<String>,
    issued: Vec<Issued>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Issued {
    identity: String,
    serial: u64,
    /// Seconds since 1970.
    revoked_at: Option<i64>,
}

impl Ledger {
    /// Reads the file.
    pub fn read(path: &Path) -> Result<Self> {
        let ledger: Self =
            serde_json::from_str(&text::read(path)?).with_context(|| path.display().to_string())?;
        text::check_version(path.display(), ledger.version, 1)?;
        Ok(ledger)
    }

    /// Where a site's folders are.
    pub(super) fn home(&self, root: &Path, site: &Site) -> PathBuf {
        if self.first_site == site.name() {
            root.to_owned()
        } else {
            root.join("sites").join(escape(site.name()))
        }
    }

    pub(super) fn has_issued(&self, identity: &str) -> bool {
        self.issued.iter().any(|issued| issued.identity == identity)
    }
}

pub struct Authority {
    pub pem: String,
    pub ledger: Ledger,
    ledger_path: PathBuf,
    issuer: Issuer<'static, KeyPair>,
}

fn parameters(name: &str, hosts: &[String], days: i64) -> Result<CertificateParams> {
    let mut parameters =
        CertificateParams::new(hosts).context("--host is not a name or an IP address")?;
    parameters.distinguished_name = DistinguishedName::new();
    parameters.distinguished_name.push(DnType::CommonName, name);
    parameters.not_before = OffsetDateTime::now_utc() - SKEW;
    parameters.not_after = OffsetDateTime::now_utc() + Duration::days(days);
    Ok(parameters)
}

/// The key in a file, which is made if there is none and never replaced.
fn key(path: &Path) -> Result<KeyPair> {
    if !path.exists() {
        files::create_private(path, KeyPair::generate()?.serialize_pem().as_bytes())
            .with_context(|| path.display().to_string())?;
    }
    KeyPair::from_pem(&text::read(path)?)
        .with_context(|| format!("{} is not a PKCS #8 key", path.display()))
}

impl Authority {
    /// Opens the authority in a folder, or founds one there.
    pub fn open(folder: &Path, site: &str) -> Result<Self> {
        let [cert_path, key_path, ledger_path] =
            ["ca.pem", "ca-key.pem", "ledger.json"].map(|name| folder.join(name));
        if cert_path.exists() && !key_path.exists() {
            bail!(
                "{} is missing; bring it back to issue certificates under {}",
                key_path.display(),
                cert_path.display()
            );
        }
        let key = key(&key_path)?;
        if !cert_path.exists() {
            let mut ca = parameters(
                &format!("Isobar CA {:08x}", rand::random::<u32>()),
                &[],
                CA_DAYS,
            )?;
            ca.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
            ca.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
            files::replace(&cert_path, ca.self_signed(&key)?.pem().as_bytes())?;
        }
        let pem = text::read(&cert_path)?;
        let issuer =
            Issuer::from_ca_cert_pem(&pem, key).with_context(|| cert_path.display().to_string())?;
        let ledger = match ledger_path.exists() {
            true => Ledger::read(&ledger_path)?,
            false => Ledger {
                version: 1,
                first_site: site.to_owned(),
                hosts: Vec::new(),
                issued: Vec::new(),
            },
        };
        Ok(Self {
            pem,
            ledger,
            ledger_path,
            issuer,
        })
    }

    fn save(&self) -> Result<()> {
        files::replace(&self.ledger_path, &serde_json::to_vec_pretty(&self.ledger)?)
            .with_context(|| self.ledger_path.display().to_string())
    }

    /// Writes `cert.pem` for the folder's `key.pem`. With host names, it is a server's.
    pub fn issue(
        &mut self,
        folder: &Path,
        identity: &str,
        hosts: &[String],
        days: u32,
    ) -> Result<()> {
        let usage = if hosts.is_empty() {
            ClientAuth
        } else {
            ServerAuth
        };
        self.sign(folder, identity, hosts, days.into(), &[usage])
    }

    /// The same for a cluster's nodes, which call each other. Nothing watches this certificate, so
    /// it lasts as long as a CA.
    pub fn issue_to_nodes(&mut self, folder: &Path, hosts: &[String]) -> Result<()> {
        self.sign(folder, "node", hosts, CA_DAYS, &[ServerAuth, ClientAuth])
    }

    fn sign(
        &mut self,
        folder: &Path,
        identity: &str,
        hosts: &[String],
        days: i64,
        usages: &[ExtendedKeyUsagePurpose],
    ) -> Result<()> {
        let (mut leaf, serial) = (
            parameters(identity, hosts, days)?,
            rand::random::<u64>() >> 11 | 1 << 52,
        );
        leaf.serial_number = Some(SerialNumber::from(serial));
        leaf.use_authority_key_identifier_extension = true;
        leaf.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        leaf.extended_key_usages = usages.to_vec();
        let certificate = leaf.signed_by(&key(&folder.join("key.pem"))?, &self.issuer)?;
        // The ledger first: a certificate that it does not list could never be revoked.
        self.ledger.issued.push(Issued {
            identity: identity.to_owned(),
            serial,
            revoked_at: None,
        });
        self.save()?;
        Ok(files::replace(
            &folder.join("cert.pem"),
            certificate.pem().as_bytes(),
        )?)
    }

    /// Revokes every certificate of an identity, and sets its key and certificate aside.
    pub fn revoke(&mut self, folder: &Path, identity: &str) -> Result<()> {
        let all = self.ledger.issued.iter_mut();
        for issued in all.filter(|issued| issued.identity == identity) {
            issued
                .revoked_at
                .get_or_insert(OffsetDateTime::now_utc().unix_timestamp());
        }
        self.save()?;
        for path in ["cert.pem", "key.pem"]
            .map(|name| folder.join(name))
            .iter()
            .filter(|path| fs::exists(path).unwrap_or(false))
        {
            files::set_aside(path)?;
        }
        Ok(())
    }

    /// The revocation list. It lasts as long as the CA, since an expired list would lock everyone
    /// out.
    pub fn revocations(&self) -> Result<String> {
        let revoked = |issued: &Issued| {
            let revocation_time = OffsetDateTime::from_unix_timestamp(issued.revoked_at?).ok()?;
            Some(RevokedCertParams {
                serial_number: issued.serial.into(),
                revocation_time,
                reason_code: None,
                invalidity_date: None,
            })
        };
        let now = OffsetDateTime::now_utc();
        let list = CertificateRevocationListParams {
            this_update: now - SKEW,
            next_update: now + Duration::days(CA_DAYS),
            crl_number: (now.unix_timestamp() as u64).into(),
            issuing_distribution_point: None,
            revoked_certs: self.ledger.issued.iter().filter_map(revoked).collect(),
            key_identifier_method: KeyIdMethod::Sha256,
        };
        Ok(list.signed_by(&self.issuer)?.pem()?)
    }
}

/// The days until a certificate expires. Negative if it has.
pub fn days_left(path: &Path) -> Result<i64> {
    Ok(Certificate::read(path)?.days_left())
}
