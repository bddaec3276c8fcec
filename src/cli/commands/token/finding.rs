//! What is known of a token so far, and how that is shown.

use std::process::ExitCode;
use std::time::{Duration, SystemTime};

use serde_json::{Map, Value, json};

use crate::cli::commands::{api_keys, operator_sessions, sessions};
use crate::cli::table;
use crate::escape::escaped;

/// As for a dry run that finds drift: the command worked, and the answer is no. 1 is a failure, and 2 a bad flag.
const NOT_VALID: u8 = 3;
const TIMES: [&str; 4] = ["exp", "iat", "nbf", "auth_time"];
/// The start of the year 10000, which RFC 3339 cannot write.
const END_OF_TIME: u64 = 253_402_300_800;
const CLIENT: &[&str] = &["client_id", "enabled", "revoked_at"];

pub const VALID: &str = "valid";

#[derive(Default, serde::Serialize)]
pub struct Finding {
    pub kind: &'static str,
    /// `valid`, or why it is refused. Null while that is not known.
    pub code: Option<String>,
    pub detail: Option<String>,
    /// Whether a node has found that the cluster issued it. Until then, anyone may have written what it says.
    pub verified: bool,
    pub tenant_id: Option<String>,
    pub header: Value,
    pub claims: Value,
    pub members: Vec<Value>,
    pub session: Value,
    pub client: Value,
    pub api_key: Value,
    pub operator_session: Value,
    /// What to do next, or what could not be found out.
    pub notes: Vec<String>,
}

impl Finding {
    pub fn conclude(&mut self, code: &str, detail: Option<&str>) {
        (self.code, self.detail) = (Some(code.to_owned()), detail.map(str::to_owned));
    }

    pub fn is_valid(&self) -> Option<bool> {
        self.code.as_ref().map(|code| code == VALID)
    }

    pub fn status(&self) -> ExitCode {
        match self.is_valid() {
            Some(true) => ExitCode::SUCCESS,
            Some(false) => ExitCode::from(NOT_VALID),
            None => ExitCode::FAILURE,
        }
    }

    pub fn to_json(&self) -> Value {
        let mut all = json!(self);
        all["valid"] = json!(self.is_valid());
        all
    }

    pub fn to_text(&self) -> String {
        let code = self.code.as_deref().unwrap_or("unknown");
        let verdict = self.detail.as_ref().map_or(code.to_owned(), |detail| format!("{code}: {detail}"));
        let mut summary = json!({ "kind": self.kind, "verdict": verdict });
        if let Some(tenant) = self.tenant_id.as_ref().filter(|_| self.verified || !self.session.is_null()) {
            summary["tenant"] = tenant.as_str().into();
        }
        let trust = if self.verified { "verified" } else { "UNVERIFIED: anyone could have written this" };
        let member = |member: &Value| {
            let code = member["verdict"]["code"].as_str().unwrap_or("no answer");
            json!({ "member": member["name"], "verdict": code })
        };
        let members: Vec<_> = self.members.iter().map(member).collect();
        let sections = [
            Some(table::record(&summary, &["kind", "verdict", "tenant"])),
            section(&format!("Header ({trust})"), &self.header, whole),
            section(&format!("Claims ({trust})"), &self.claims, |claims| whole(&with_dates(claims))),
            (!members.is_empty()).then(|| table::rows(&members, &["member", "verdict"])),
            section("Session", &self.session, |session| table::record(session, sessions::FIELDS)),
            section("Client", &self.client, |client| table::record(client, CLIENT)),
            section("API key", &self.api_key, api_keys::record),
            section("Session", &self.operator_session, |session| table::record(session, operator_sessions::COLUMNS)),
            (!self.notes.is_empty()).then(|| self.notes.iter().map(escaped).collect::<Vec<_>>().join("\n")),
        ];
        sections.into_iter().flatten().collect::<Vec<_>>().join("\n\n")
    }
}

/// Its lines are indented, so that no claim can pass for a verdict.
fn section(title: &str, record: &Value, show: impl Fn(&Value) -> String) -> Option<String> {
    (!record.is_null()).then(|| show(record).lines().fold(title.to_owned(), |text, line| format!("{text}\n  {line}")))
}

fn whole(record: &Value) -> String {
    table::record(record, &Vec::from_iter(record.as_object().into_iter().flat_map(Map::keys).map(String::as_str)))
}

fn with_dates(claims: &Value) -> Value {
    let mut claims = claims.clone();
    for name in TIMES {
        if let Some(seconds) = claims[name].as_u64().filter(|seconds| *seconds < END_OF_TIME) {
            let time = humantime::format_rfc3339_seconds(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds));
            claims[name] = format!("{seconds} ({time})").into();
        }
    }
    claims
}
