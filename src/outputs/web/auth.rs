//! Basic authentication against bcrypt hashes.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use anyhow::{Context, ensure};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ring::digest::{SHA256, digest};
use tokio::sync::Semaphore;

use crate::util::shared::Shared;

/// Requests that may wait for their password to be hashed.
const QUEUE_PLACES: usize = 32;

#[derive(Default)]
pub(super) struct Users {
    hashes: BTreeMap<String, String>,
    /// The costliest hash. Unknown users are checked against it, so that timing does not give names away.
    decoy: String,
}

impl Users {
    pub(super) fn new(hashes: BTreeMap<String, String>) -> anyhow::Result<Self> {
        let mut costliest = (0, "");
        for (name, hash) in &hashes {
            ensure!(!name.contains(':'), "the name {name:?} has a colon, which basic authentication cannot send");
            let cost = hash.parse::<bcrypt::HashParts>().ok().map(|parts| parts.get_cost()).with_context(|| {
                format!("the password of {name:?} is not a bcrypt hash; `htpasswd -nBC 10 NAME` makes one")
            })?;
            ensure!((4..=31).contains(&cost), "the hash of {name:?} has cost {cost}, and bcrypt allows 4 to 31");
            costliest = costliest.max((cost, hash));
        }
        Ok(Self { decoy: costliest.1.to_owned(), hashes })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.hashes.is_empty()
    }
}

#[derive(Debug, PartialEq)]
pub(super) enum AuthError {
    Unauthorized,
    Busy,
}

impl IntoResponse for AuthError {
    fn into_response(self) -> Response {
        let (status, header, text) = match self {
            Self::Unauthorized => (
                StatusCode::UNAUTHORIZED,
                (header::WWW_AUTHENTICATE, "Basic realm=\"gavazzi-exporter\", charset=\"UTF-8\""),
                "A user name and password are required.\n",
            ),
            Self::Busy => {
                (StatusCode::SERVICE_UNAVAILABLE, (header::RETRY_AFTER, "5"), "Too many passwords are being checked.\n")
            }
        };
        (status, [header], text).into_response()
    }
}

/// Checks passwords, one at a time and off the serving thread.
pub(super) struct Authenticator {
    queue: Semaphore,
    turn: Arc<Semaphore>,
    /// For each hash, a salted digest of the password that matched it: a Pi should not hash on every scrape.
    proven: Shared<HashMap<String, Vec<u8>>>,
}

impl Authenticator {
    pub(super) fn new() -> Self {
        Self { queue: Semaphore::new(QUEUE_PLACES), turn: Arc::new(Semaphore::new(1)), proven: Shared::default() }
    }

    pub(super) async fn admit(&self, users: &Users, headers: &HeaderMap) -> Result<(), AuthError> {
        if users.is_empty() {
            return Ok(());
        }
        let (name, password) = credentials(headers).ok_or(AuthError::Unauthorized)?;
        let known = users.hashes.contains_key(&name);
        let hash = users.hashes.get(&name).unwrap_or(&users.decoy).clone();
        let proof = digest(&SHA256, &[hash.as_bytes(), &password].concat()).as_ref().to_vec();
        let is_proven = || known && self.proven.lock().get(&hash) == Some(&proof);
        if is_proven() {
            return Ok(());
        }

        let _place = self.queue.try_acquire().map_err(|_| AuthError::Busy)?;
        let turn = self.turn.clone().acquire_owned().await.map_err(|_| AuthError::Busy)?;
        if is_proven() {
            return Ok(());
        }
        // The job holds the permit and stores its own result, as the client may give up before it ends.
        let proven = self.proven.clone();
        let job = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            let correct = bcrypt::verify(password, &hash).unwrap_or(false) && known;
            if correct {
                proven.lock().insert(hash, proof);
            }
            correct
        });
        if job.await.unwrap_or(false) { Ok(()) } else { Err(AuthError::Unauthorized) }
    }
}

fn credentials(headers: &HeaderMap) -> Option<(String, Vec<u8>)> {
    let (scheme, encoded) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let decoded = BASE64_STANDARD.decode(encoded.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    let mut parts = decoded.splitn(2, |&byte| byte == b':');
    Some((String::from_utf8(parts.next()?.to_vec()).ok()?, parts.next()?.to_vec()))
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn ann(password: &str) -> Users {
        Users::new([("ann".to_owned(), bcrypt::hash(password, 4).unwrap())].into()).unwrap()
    }

    fn authorization(value: &str) -> HeaderMap {
        HeaderMap::from_iter([(header::AUTHORIZATION, value.parse().unwrap())])
    }

    async fn login(auth: &Authenticator, users: &Users, pair: &str) -> Result<(), AuthError> {
        auth.admit(users, &authorization(&format!("Basic {}", BASE64_STANDARD.encode(pair)))).await
    }

    #[test]
    fn reads_the_example_of_rfc_7617_and_no_malformed_header() {
        let expected = Some(("Aladdin".to_owned(), b"open sesame".to_vec()));
        assert_eq!(credentials(&authorization("basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==")), expected);
        for value in ["", "Basic", "Basic ", "Basic !!", "Basic YW5u", "Basic /zp4", "Bearer YTpi"] {
            assert_eq!(credentials(&authorization(value)), None, "{value:?}");
        }
    }

    #[tokio::test]
    async fn only_the_right_name_with_the_right_password_gets_in() {
        let (auth, users) = (Authenticator::new(), ann("pä:ss"));
        for _before_and_after_caching in 0..2 {
            for wrong in ["ann:pä", "ann:", "bob:pä:ss", ":pä:ss", "Ann:pä:ss"] {
                assert_eq!(login(&auth, &users, wrong).await, Err(AuthError::Unauthorized), "{wrong}");
            }
            assert_eq!(login(&auth, &users, "ann:pä:ss").await, Ok(()));
        }
        assert_eq!(login(&auth, &ann("changed"), "ann:pä:ss").await, Err(AuthError::Unauthorized));
    }

    #[tokio::test]
    async fn unknown_users_queue_like_wrong_passwords_and_a_proven_password_passes_them() {
        let (auth, users) = (Authenticator::new(), ann("right"));
        login(&auth, &users, "ann:right").await.unwrap();
        let _hashing = auth.turn.acquire().await.unwrap();
        let pairs = ["ann:wrong", "bob:right"].iter().cycle().take(QUEUE_PLACES);
        let mut waiting: Vec<_> = pairs.map(|pair| Box::pin(login(&auth, &users, pair))).collect();
        assert!(waiting.iter_mut().all(|request| request.now_or_never().is_none()));

        assert_eq!(login(&auth, &users, "ann:wrong").now_or_never(), Some(Err(AuthError::Busy)));
        assert_eq!(login(&auth, &users, "ann:right").now_or_never(), Some(Ok(())));
        drop(waiting);
        assert_eq!(auth.queue.available_permits(), QUEUE_PLACES);
    }
}
