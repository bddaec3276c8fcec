//! The flags for a client's token profile and its home. The API replaces each as a whole, and a flag sets one member.

use serde_json::{Value, json};

use crate::cli::admin::given;
use crate::cli::commands::edits::{clearable, set_given};
use crate::cli::commands::{listed, pair};

const PARTS: [&str; 2] = ["token_profile", "home"];

#[derive(clap::Args)]
pub struct Parts {
    /// What signs its tokens: ES256, RS256, EdDSA or HS256
    #[arg(long)]
    alg: Option<String>,
    /// What a user's tokens have as `sub`
    #[arg(long, value_parser = ["id", "email", "qualified"])]
    sub: Option<String>,
    /// Another member of its token profile, such as typ=JWT or aud=false. `typ=` is the default. Repeat it for each
    #[arg(long, value_name = "NAME=VALUE", value_parser = profile_member)]
    token_profile: Vec<(String, Value)>,
    /// Where its people land: each service's pages are under this, at its name
    #[arg(long, value_name = "URL")]
    home_base_url: Option<String>,
    /// What is asked for a person's own service, or '' for nothing
    #[arg(long, value_name = "URL", value_parser = clearable)]
    home_lookup_url: Option<Value>,
    /// The services to try after that
    #[arg(long, value_name = "SERVICE", value_delimiter = ',')]
    home_fallback: Option<Vec<String>>,
    /// Forget its home
    #[arg(long, conflicts_with_all = ["home_base_url", "home_lookup_url", "home_fallback"])]
    no_home: bool,
}

impl Parts {
    /// A member that is null is to go back to its default, which [`complete`] sees to.
    pub fn add_to(self, fields: &mut Value) {
        let mut profile = given(json!({ "alg": self.alg, "sub": self.sub }));
        self.token_profile.into_iter().for_each(|(name, value)| profile[name] = value);
        let mut home = given(json!({ "base_url": self.home_base_url, "fallbacks": self.home_fallback.map(listed) }));
        set_given(&mut home, [("lookup_url", self.home_lookup_url)]);
        let if_any = |part: Value| (part != json!({})).then_some(part);
        let home = if_any(home).or(self.no_home.then_some(Value::Null));
        set_given(fields, [("token_profile", if_any(profile)), ("home", home)]);
    }
}

pub fn are_in(request: &Value) -> bool {
    PARTS.iter().any(|part| request[part].is_object())
}

/// Adds the members of `old` that no flag speaks of, so that one flag does not undo another.
pub fn complete(mut request: Value, old: &Value) -> Value {
    for part in PARTS {
        if let Some(members) = request.get_mut(part).and_then(Value::as_object_mut) {
            for (name, value) in old[part].as_object().into_iter().flatten() {
                members.entry(name).or_insert_with(|| value.clone());
            }
            members.retain(|_, value| !value.is_null());
        }
    }
    request
}

fn profile_member(text: &str) -> Result<(String, Value), String> {
    let (name, value) = pair(text, "typ=JWT")?;
    let Ok(value) = value.parse::<bool>().map(Value::from).or_else(|_| clearable(value));
    Ok((name.to_owned(), value))
}
