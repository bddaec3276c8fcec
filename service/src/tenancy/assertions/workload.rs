//! Which tokens a workload's rule describes, and which rules would describe strangers' tokens too.

use quorate_domain::model::Workload;
use serde_json::Value;
use url::Url;

use crate::base::Error;
use crate::base::input::{is_line, require};

/// Issuers that sign for anyone who opens an account, with the first parts of a subject that name its owner next.
const PUBLIC_ISSUERS: [(&str, &[&str]); 2] = [
    ("token.actions.githubusercontent.com", &["repo", "repository_id", "repository_owner", "repository_owner_id"]),
    ("gitlab.com", &["project_path", "project_id"]),
];

/// Whether the token's issuer, subject and claims are the rule's. Its signature and audience are not looked at.
pub(super) fn describes(rule: &Workload, claims: &Value) -> bool {
    let Some(subject) = claims["sub"].as_str() else { return false };
    let is_issuer = match claims.get("iss") {
        Some(iss) if *iss == rule.issuer => true,
        // A JWT-SVID need not have an `iss`. Its trust domain says whose keys sign it.
        _ => {
            let in_domain = subject.strip_prefix(&rule.issuer).is_some_and(|path| path.starts_with('/'));
            rule.issuer.starts_with("spiffe://") && in_domain
        }
    };
    let has_claims = || serde_json::from_str(&rule.claims_json).is_ok_and(|wanted| contains(claims, &wanted));
    is_issuer && fits(&rule.subject, subject) && (rule.claims_json.is_empty() || has_claims())
}

/// Nobody can tell which issuers are public, so every pattern must spell out two parts, as in `repo:OWNER/*`.
pub(in crate::tenancy) fn check_subject(field: &str, issuer: &str, subject: &str) -> Result<(), Error> {
    require(field, is_line(subject, 1000), "have 1 to 1000 bytes and no control characters")?;
    let whole = match subject.split_once('*') {
        Some((start, _)) => start.rfind([':', '/']).map_or("", |end| &start[..end]),
        None => subject,
    };
    let parts: Vec<_> = whole.split([':', '/']).filter(|part| !part.is_empty()).collect();
    let host = Url::parse(issuer).ok().and_then(|url| Some(url.host_str()?.trim_end_matches('.').to_owned()));
    let names_owner = match PUBLIC_ISSUERS.iter().find(|(public, _)| host.as_deref() == Some(public)) {
        Some((_, starts)) => matches!(parts[..], [first, _, ..] if starts.contains(&first)),
        None => parts.len() >= 2 || !subject.contains('*'),
    };
    let rule = "name its owner in full before any *, as repo:OWNER/* and project_path:GROUP/* do, or anyone whom the \
                issuer serves could use this client";
    require(field, names_owner, rule)
}

fn contains(actual: &Value, wanted: &Value) -> bool {
    match (actual, wanted) {
        (Value::Object(actual), Value::Object(wanted)) => {
            wanted.iter().all(|(name, wanted)| actual.get(name).is_some_and(|actual| contains(actual, wanted)))
        }
        (_, Value::Array(choices)) => choices.iter().any(|wanted| contains(actual, wanted)),
        (Value::Array(items), _) => items.iter().any(|item| contains(item, wanted)),
        (Value::String(actual), Value::String(pattern)) => fits(pattern, actual),
        // GitHub and GitLab write their ids and flags as text.
        (Value::String(actual), Value::Number(_) | Value::Bool(_)) => {
            serde_json::from_str(actual).ok().as_ref() == Some(wanted)
        }
        _ => actual == wanted,
    }
}

/// Whether `text` is the pattern, in which each `*` stands for any text.
fn fits(pattern: &str, text: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else { return pattern == text };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let between = text.strip_prefix(start).and_then(|text| text.strip_suffix(end));
    between.and_then(|text| middle.split('*').try_fold(text, |text, piece| Some(text.split_once(piece)?.1))).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_stands_for_any_text_and_the_rest_for_itself() {
        for (pattern, text) in
            [("a", "a"), ("a*", "a"), ("a*c", "abbc"), ("a*b*c", "a-b-b-c"), ("a**", "ab"), ("*", "")]
        {
            assert!(fits(pattern, text), "{pattern} {text}");
        }
        for (pattern, text) in
            [("a", "ab"), ("a*", "ba"), ("ab*bc", "abc"), ("a*b*c", "ac"), ("a.c", "abc"), ("a*c*b*d", "abcd")]
        {
            assert!(!fits(pattern, text), "{pattern} {text}");
        }
    }
}
