//! The web config file, in the format that other Prometheus exporters read.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail};
use serde::Deserialize;
use tracing::{error, info};

use super::auth::Users;
use super::tls::{TlsPolicy, TlsSection};

const MAX_FILE_BYTES: u64 = 1 << 20;

#[derive(Debug, thiserror::Error)]
#[error("web config {}: {cause:#}", path.display())]
pub(crate) struct WebConfigError {
    path: PathBuf,
    cause: anyhow::Error,
}

/// Who may connect, and how. The default is plain HTTP for anyone.
#[derive(Default)]
pub(crate) struct WebConfig {
    pub(super) access: Access,
    policy: Option<TlsPolicy>,
    path: PathBuf,
    files: WatchedFiles,
}

/// The part of the web config that connections need.
#[derive(Clone, Default)]
pub(super) struct Access {
    pub tls: Option<Arc<rustls::ServerConfig>>,
    pub users: Arc<Users>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "the keys `tls_server_config` and `basic_auth_users`")]
struct Document {
    tls_server_config: Option<TlsSection>,
    basic_auth_users: Option<BTreeMap<String, String>>,
}

impl WebConfig {
    pub(crate) fn load(path: &Path) -> Result<Self, WebConfigError> {
        let mut config = Self { path: path.to_owned(), ..Self::default() };
        config.read()?;
        Ok(config)
    }

    /// Follows changes to the file and to the files that it names. Each change is tried, and logged, once.
    pub(super) fn refresh(&mut self) {
        if self.files.changed() {
            match self.read() {
                Ok(()) => info!("reloaded web config {}", self.path.display()),
                Err(error) => error!("{error}; the previous web config stays in use"),
            }
        }
    }

    fn read(&mut self) -> Result<(), WebConfigError> {
        self.try_read().map_err(|cause| WebConfigError { path: self.path.clone(), cause })
    }

    fn try_read(&mut self) -> anyhow::Result<()> {
        self.files = WatchedFiles::default();
        let text = self.files.read(&self.path).context("cannot read it")?;
        // Only the untyped form refuses a user who is listed twice.
        let is_empty = serde_norway::from_slice::<serde_norway::Value>(&text)?.is_null();
        let document = if is_empty { Document::default() } else { serde_norway::from_slice(&text)? };

        let users = Users::new(document.basic_auth_users.unwrap_or_default()).context("basic_auth_users")?;
        let folder = self.path.parent().unwrap_or(Path::new(""));
        let tls = document.tls_server_config.map(|section| section.build(|file| self.files.read(&folder.join(file))));
        let (tls, policy) = tls.transpose().context("tls_server_config")?.unzip();

        // A half-written file can be valid too, and must not weaken the protection.
        let weakening = match (&self.policy, &policy) {
            _ if users.is_empty() && !self.access.users.is_empty() => Some("removing the last user"),
            (Some(_), None) => Some("turning TLS off"),
            (Some(old), Some(new)) => new.weakening_of(old),
            (None, _) => None,
        };
        if let Some(change) = weakening {
            bail!("{change} would weaken access, so it takes a restart of the exporter");
        }
        self.access = Access { tls, users: Arc::new(users) };
        self.policy = policy;
        Ok(())
    }
}

/// The files behind a config, as last read. Contents are compared, since a Pi's clock jumps and renewals swap symlinks.
#[derive(Default)]
struct WatchedFiles(Vec<(PathBuf, Option<Vec<u8>>)>);

impl WatchedFiles {
    fn read(&mut self, path: &Path) -> io::Result<Vec<u8>> {
        let contents = read_small_file(path);
        self.0.push((path.to_owned(), contents.as_ref().ok().cloned()));
        contents
    }

    fn changed(&self) -> bool {
        // A pipe, such as the shell's `<(...)`, can be read only once.
        let is_special = |path: &Path| path.metadata().is_ok_and(|metadata| !metadata.is_file());
        self.0.iter().any(|(path, contents)| !is_special(path) && read_small_file(path).ok() != *contents)
    }
}

fn read_small_file(path: &Path) -> io::Result<Vec<u8>> {
    let mut contents = Vec::new();
    if File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut contents)? as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other("it is larger than 1 MiB"));
    }
    Ok(contents)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn folder_with_keys() -> tempfile::TempDir {
        let folder = tempfile::tempdir().unwrap();
        for name in ["a", "b"] {
            let pair = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
            fs::write(folder.path().join(format!("{name}.crt")), pair.cert.pem()).unwrap();
            fs::write(folder.path().join(format!("{name}.key")), pair.signing_key.serialize_pem()).unwrap();
        }
        folder
    }

    fn load(folder: &Path, text: &str) -> Result<WebConfig, WebConfigError> {
        fs::write(folder.join("web.yml"), text).unwrap();
        WebConfig::load(&folder.join("web.yml"))
    }

    fn tls(more: &str) -> String {
        format!("tls_server_config: {{cert_file: a.crt, key_file: a.key, {more}}}\n")
    }

    fn user(name: &str) -> String {
        format!("basic_auth_users:\n  {name}: {}\n", bcrypt::hash("secret", 4).unwrap())
    }

    #[test]
    fn a_file_that_sets_nothing_means_plain_http() {
        let folder = tempfile::tempdir().unwrap();
        for text in ["", "# later\n", "---\n", "{}", "tls_server_config:\nbasic_auth_users:\n"] {
            let config = load(folder.path(), text).unwrap();
            assert!(config.access.tls.is_none() && config.access.users.is_empty(), "{text:?}");
        }
    }

    #[test]
    fn mistakes_are_named() {
        let folder = folder_with_keys();
        let cases = [
            ("http_server_config: {http2: true}".to_owned(), "unknown field `http_server_config`"),
            ("[1, 2]".to_owned(), "expected the keys"),
            (tls("cipher_suites: []"), "unknown field `cipher_suites`"),
            (tls("min_version: TLS10"), "expected `TLS12` or `TLS13`"),
            (tls("client_auth_type: RequireAnyClientCert"), "RequireAndVerifyClientCert"),
            (tls("client_auth_type: RequireAndVerifyClientCert"), "needs client_ca_file"),
            (tls("client_ca_file: b.crt"), "no effect without client_auth_type"),
            (tls("client_auth_type: VerifyClientCertIfGiven, client_ca_file: b.key"), "b.key: holds no PEM"),
            ("tls_server_config: {cert_file: a.crt}".to_owned(), "missing field `key_file`"),
            ("tls_server_config: {cert_file: no.crt, key_file: a.key}".to_owned(), "cert_file no.crt: No such file"),
            ("tls_server_config: {cert_file: a.crt, key_file: a.crt}".to_owned(), "key_file a.crt: holds no"),
            ("tls_server_config: {cert_file: a.crt, key_file: b.key}".to_owned(), "is not the key of"),
            ("basic_auth_users: {ann: hunter2}".to_owned(), "\"ann\" is not a bcrypt hash"),
            (user("ann").replace("$04$", "$99$"), "cost 99"),
            (user("a:b"), "colon"),
            (user("ann") + "  ann: again\n", "duplicate"),
            ("#".repeat(2 << 20), "larger than 1 MiB"),
        ];
        for (text, expected) in cases {
            let message = load(folder.path(), &text).err().expect(expected).to_string();
            assert!(message.contains(expected) && message.contains("web.yml"), "{message}");
            assert!(!message.contains("hunter2"), "{message}");
        }
    }

    #[test]
    fn a_broken_or_half_written_file_changes_nothing_and_is_tried_once() {
        let folder = folder_with_keys();
        let mut config = load(folder.path(), &(tls("") + &user("ann"))).unwrap();
        let users = config.access.users.clone();
        for text in [String::new(), tls(""), user("bob"), "{{{".to_owned()] {
            fs::write(&config.path, &text).unwrap();
            assert!(config.files.changed());
            config.refresh();
            assert!(config.access.tls.is_some() && Arc::ptr_eq(&users, &config.access.users), "{text:?}");
            assert!(!config.files.changed());
        }
        fs::write(&config.path, tls("") + &user("bob")).unwrap();
        config.refresh();
        assert!(!Arc::ptr_eq(&users, &config.access.users));
    }

    #[test]
    fn what_is_tightened_while_running_takes_a_restart_to_undo() {
        let folder = folder_with_keys();
        let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
        fs::write(folder.path().join("both.crt"), read("a.crt") + &read("b.crt")).unwrap();
        let clients = |auth, file| format!("client_auth_type: {auth}, client_ca_file: {file}.crt");
        let required = |file| clients("RequireAndVerifyClientCert", file);
        let ladder = [
            (String::new(), ""),
            (tls(""), "turning TLS off"),
            (tls(&clients("VerifyClientCertIfGiven", "both")), "relaxing client_auth_type"),
            (tls(&required("both")), "relaxing client_auth_type"),
            (tls(&required("b")), "a new authority"),
            (tls(&(required("b") + ", min_version: TLS13")), "lowering min_version"),
            (tls(&(required("b") + ", min_version: TLS13")) + &user("ann"), "removing the last user"),
        ];
        let mut config = load(folder.path(), "").unwrap();
        for ((lax, _), (strict, undoing)) in ladder.iter().zip(&ladder[1..]) {
            fs::write(&config.path, strict).unwrap();
            config.read().unwrap();
            fs::write(&config.path, lax).unwrap();
            let refusal = config.read().unwrap_err().to_string();
            assert!(refusal.contains(undoing) && refusal.contains("takes a restart"), "{refusal}");
        }
    }

    #[test]
    fn a_file_that_is_cut_off_at_any_byte_is_refused() {
        let folder = folder_with_keys();
        let keys = ["client_ca_file: b.crt\n  client_auth_type: RequireAndVerifyClientCert", "min_version: TLS13"];
        let tls =
            |[a, b]: [&str; 2]| format!("tls_server_config:\n  cert_file: a.crt\n  key_file: a.key\n  {a}\n  {b}\n");
        for full in [tls(keys) + &user("ann"), user("ann") + &tls(keys), user("ann") + &tls([keys[1], keys[0]])] {
            let mut config = load(folder.path(), &full).unwrap();
            for name in ["web.yml", "b.crt"] {
                let (path, whole) = (folder.path().join(name), fs::read_to_string(folder.path().join(name)).unwrap());
                for end in 0..=whole.len() {
                    fs::write(&path, &whole[..end]).unwrap();
                    assert_eq!(config.read().is_ok(), end >= whole.trim_end().len(), "{}", &whole[..end]);
                }
            }
        }
    }

    #[test]
    fn a_renewal_waits_for_the_matching_key() {
        let folder = folder_with_keys();
        let mut config = load(folder.path(), &tls("")).unwrap();
        let old = config.access.tls.clone().unwrap();
        for (from, to, renewed) in [("b.crt", "a.crt", false), ("b.key", "a.key", true)] {
            fs::rename(folder.path().join(from), folder.path().join(to)).unwrap();
            config.refresh();
            assert_eq!(!Arc::ptr_eq(&old, config.access.tls.as_ref().unwrap()), renewed);
        }
    }
}
