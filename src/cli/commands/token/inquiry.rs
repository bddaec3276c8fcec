//! Asking the cluster about a token. Each step adds to the finding, so that a failure loses nothing that is known.

use std::error::Error;

use quorate_service::Secret;
use reqwest::{Method, StatusCode};
use serde_json::{Value, json};

use super::finding::{Finding, VALID};
use crate::cli::admin::{self, Admin, Server};
use crate::cli::commands::{sessions, shell_word};
use crate::cli::{console, table};

const DEFAULT_TENANT: &str = "default";
const WRONG_TENANT: &str = "wrong_tenant";
/// A node gives these only for a token whose signature is good.
const SIGNED: [&str; 4] = [VALID, "expired", "revoked", WRONG_TENANT];

type Asked = Result<(), Box<dyn Error>>;

/// About a credential of one of the tenants.
pub struct Inquiry<'a> {
    pub admin: Admin,
    /// The only one to look in.
    pub tenant: Option<String>,
    pub token: &'a Secret,
    pub finding: &'a mut Finding,
}

impl Inquiry<'_> {
    pub async fn access_token(mut self) -> Asked {
        let claims = self.finding.claims.clone();
        let claimed = Some(&claims["tenant_id"]).filter(|id| !id.is_null()).map(table::cell);
        let tenant = self.tenant.clone().or(claimed).unwrap_or(DEFAULT_TENANT.into());
        match self.poll(&tenant).await {
            // Any tenant will do, to learn whether it is forged.
            Err(error) if self.tenant.is_none() && is_missing(&error) && tenant != DEFAULT_TENANT => {
                self.poll(DEFAULT_TENANT).await?;
                self.finding.notes.push("The tenant that it names does not exist.".into());
            }
            polled => polled?,
        }
        self.tally()?;
        self.finding.verified = self.code_is_among(&SIGNED);
        if !self.finding.verified || self.code_is_among(&[WRONG_TENANT]) {
            self.finding.tenant_id = None;
            return Ok(());
        }
        self.finding.kind = "access_token";
        if !claims["cnf"].is_null() {
            self.finding.notes.push("It is bound to a key or a certificate, and is of no use without that.".into());
        }
        self.describe_origin(&tenant, &claims).await.or_else(|error| self.excuse(&error))
    }

    pub async fn api_key(mut self) -> Asked {
        // A key does not name its tenant. One that is unknown or has ended is refused alike in each.
        for tenant in self.tenants().await? {
            match self.poll(&tenant).await {
                Err(error) if self.tenant.is_none() && is_missing(&error) => continue,
                polled => polled?,
            }
            self.tally()?;
            if !self.code_is_among(&[WRONG_TENANT]) {
                break;
            }
        }
        self.finding.verified = self.code_is_among(&[VALID, "expired"]);
        if !self.finding.verified {
            self.finding.tenant_id = None;
        }
        if self.code_is_among(&["revoked"]) {
            self.finding.notes.push("A key that this cluster never issued gets the same verdict.".into());
        }
        match self.finding.tenant_id.clone() {
            Some(tenant) if self.code_is_among(&[VALID]) => {
                self.describe_key(&tenant).await.or_else(|error| self.excuse(&error))
            }
            _ => Ok(()),
        }
    }

    /// Only its client can have a node check its MAC, and that would spend it. So it is never found valid, or sent.
    pub async fn refresh_token(self, id: &str, generation: u64) -> Asked {
        for tenant in self.tenants().await? {
            self.finding.session = self.admin.find(&["tenants", &tenant, "sessions", id]).await?;
            if !self.finding.session.is_null() {
                self.finding.tenant_id = Some(tenant);
                break;
            }
        }
        let (session, finding) = (self.finding.session.clone(), self.finding);
        let latest = session["jti"].as_str().and_then(|jti| jti.split_once('-')?.1.parse::<u64>().ok());
        match (session["status"].as_str(), latest) {
            // It may be another tenant's.
            (None, _) if self.tenant.is_some() => finding.detail = Some("this tenant has no such session".into()),
            (None, _) => finding.conclude("no_session", Some("its session is long over, or was never this cluster's")),
            (Some("active"), Some(latest)) if generation < latest => {
                finding.conclude("spent", Some("it has been traded for a newer one, and a replay ends the session"));
            }
            (Some("active"), Some(latest)) if generation > latest => {
                finding.conclude("malformed", Some("its session has not issued it"));
            }
            (Some("active"), _) => {
                finding.detail = Some("its session is active, but only its client can have the token checked".into());
            }
            (Some(status), _) => finding.conclude(status, Some("its session has ended")),
        }
        if let Some(tenant) = finding.tenant_id.as_ref().filter(|_| session["status"] == "active") {
            finding.notes.push(advice("its session", "sessions revoke", id, tenant));
        }
        Ok(())
    }

    async fn tenants(&self) -> Result<Vec<String>, admin::Error> {
        if let Some(tenant) = &self.tenant {
            return Ok(vec![tenant.clone()]);
        }
        let tenants = self.admin.list(&["tenants"]).await?;
        Ok(tenants.iter().filter_map(|tenant| tenant["id"].as_str()).map(str::to_owned).collect())
    }

    /// Asks every member whether the tenant has such a token.
    async fn poll(&mut self, tenant: &str) -> Result<(), admin::Error> {
        let (path, request) = (["tenants", tenant, "verdicts"], json!({ "token": self.token }));
        let reply = self.admin.send(Method::POST, &path, &request).await.map_err(admin::Error::harmless)?;
        self.finding.members = reply["items"].as_array().cloned().ok_or_else(|| self.admin.server().strange())?;
        self.finding.tenant_id = Some(tenant.to_owned());
        Ok(())
    }

    /// The verdict is that of the members that answered, unless some accept the token and some do not.
    fn tally(&mut self) -> Asked {
        self.finding.code = None;
        let verdicts = self.finding.members.iter().map(|member| &member["verdict"]);
        let verdicts: Vec<_> = verdicts.filter_map(|it| Some((it["code"].as_str()?, it["detail"].as_str()))).collect();
        let &(code, detail) = verdicts.first().ok_or("no member could give a verdict")?;
        if verdicts.iter().any(|(other, _)| (*other == VALID) != (code == VALID)) {
            return Err("the members disagree, as they can for a moment when a token ends; ask again".into());
        }
        (self.finding.code, self.finding.detail) = (Some(code.to_owned()), detail.map(str::to_owned));
        Ok(())
    }

    fn code_is_among(&self, codes: &[&str]) -> bool {
        self.finding.code.as_deref().is_some_and(|code| codes.contains(&code))
    }

    async fn describe_origin(&mut self, tenant: &str, claims: &Value) -> Result<(), admin::Error> {
        let is_valid = self.code_is_among(&[VALID]);
        // A token profile can give `sid` to the tenant's backend.
        let ids = [claims["jti"].as_str().and_then(|jti| Some(jti.split_once('-')?.0)), claims["sid"].as_str()];
        if let Some(id) = ids.into_iter().flatten().find(|id| sessions::is_id(id)) {
            self.finding.session = self.admin.find(&["tenants", tenant, "sessions", id]).await?;
            match self.finding.session["status"].as_str() {
                None => self.finding.notes.push("There is no record of its session any more.".into()),
                Some("active") => self.finding.notes.push(advice("its session", "sessions revoke", id, tenant)),
                Some(_) => {}
            }
        } else if let Some(id) = claims["client_id"].as_str() {
            self.finding.client = self.admin.find(&["tenants", tenant, "clients", id]).await?;
            if is_valid && !self.finding.client.is_null() {
                self.finding.notes.push(advice("it, and all else that its client has", "clients revoke", id, tenant));
            }
        }
        Ok(())
    }

    /// Only a validation says which key it is.
    async fn describe_key(&mut self, tenant: &str) -> Result<(), admin::Error> {
        let request = json!({ "token": self.token, "tenant": tenant });
        let reply = self.admin.server().post(&["validate"], &request, None).await.map_err(admin::Error::harmless)?;
        let id = reply["claims"]["jti"].as_str().ok_or_else(|| self.admin.server().strange())?;
        self.finding.claims = reply["claims"].clone();
        self.finding.notes.push("Finding its id counted as a use of it.".into());
        self.finding.notes.push(advice("it", "api-keys revoke", id, tenant));
        self.finding.api_key = self.admin.find(&["tenants", tenant, "api-keys", id]).await?;
        Ok(())
    }

    /// The verdict stands without the details.
    fn excuse(&self, error: &admin::Error) -> Asked {
        console::complain("warning", format_args!("its record cannot be shown: {error}"));
        Ok(())
    }
}

/// An operator's token speaks for itself, so this needs no login.
pub async fn operators_token(server: Server, token: &Secret, finding: &mut Finding) -> Asked {
    let bearer = Admin::with_token(server, token.clone());
    match bearer.get(&["admin", "cluster"]).await {
        Err(error) if error.is(StatusCode::UNAUTHORIZED) => {
            finding.conclude("refused", Some("it has ended, its operator is locked, or it was never this cluster's"));
            return Ok(());
        }
        Err(admin::Error::Refused { code, detail, .. }) if code == "forbidden" => {
            finding.conclude(VALID, Some(&detail))
        }
        outcome => outcome.map(|_| finding.conclude(VALID, None))?,
    }
    finding.verified = true;
    if finding.kind == "api_token" {
        finding.notes.push("It does not say which it is. `quorate api-tokens list` shows those that it can be.".into());
        return Ok(());
    }
    // A node of release 1 has no such list.
    let sessions = bearer.list(&["admin", "sessions"]).await.unwrap_or_default();
    if let Some(session) = sessions.into_iter().find(|session| session["current"] == true) {
        let id = table::cell(&session["id"]);
        finding.notes.push(format!("To end it: quorate operators sessions end {}", shell_word(&id)));
        finding.operator_session = session;
    }
    Ok(())
}

fn advice(what: &str, command: &str, id: &str, tenant: &str) -> String {
    format!("To end {what}: quorate {command} {} --tenant {}", shell_word(id), shell_word(tenant))
}

fn is_missing(error: &admin::Error) -> bool {
    error.is(StatusCode::NOT_FOUND) || matches!(error, admin::Error::Segment(_))
}
