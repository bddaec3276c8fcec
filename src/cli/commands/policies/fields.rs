//! The flags that say what a policy allows.

use serde_json::{Value, json};

use crate::cli::admin::given;
use crate::cli::commands::edits::{ListEdit, Member, TableEdit, json_member, text_member};
use crate::cli::commands::listed;

const VALIDITY: &str = "validity_time";

#[derive(clap::Args)]
pub struct Fields {
    /// What it is about; `all` matches any
    #[arg(long)]
    resource: Option<String>,
    /// All that it allows, such as read,write
    #[arg(long, value_delimiter = ',')]
    action: Option<Vec<String>>,
    /// Text that a check's context must have. Repeat the flag for each
    #[arg(long, value_name = "NAME=VALUE", value_parser = text_member)]
    condition: Vec<Member>,
    /// A number or a boolean that it must have
    #[arg(long, value_name = "NAME=JSON", value_parser = json_member)]
    condition_json: Vec<Member>,
    /// The categories, of which a check must name one
    #[arg(long, value_delimiter = ',')]
    category: Option<Vec<String>>,
    /// When it starts to hold, in RFC 3339
    #[arg(long, value_name = "TIME")]
    valid_from: Option<String>,
    /// When it stops
    #[arg(long, value_name = "TIME")]
    valid_until: Option<String>,
}

#[derive(clap::Args)]
pub struct Edits {
    /// Beside the others
    #[arg(long, value_name = "ACTION", value_delimiter = ',', conflicts_with = "action")]
    add_action: Vec<String>,
    /// The others stay
    #[arg(long, value_name = "ACTION", value_delimiter = ',', conflicts_with = "action")]
    remove_action: Vec<String>,
    /// A condition's name, or category_scopes or validity_time. Repeat the flag for each
    #[arg(long, value_name = "NAME")]
    remove_condition: Vec<String>,
}

/// What is to differ from a policy as it is.
pub struct Change {
    fields: Fields,
    actions: ListEdit,
    remove_conditions: Vec<String>,
}

impl Fields {
    /// Only those that were given.
    pub fn to_json(&self) -> Value {
        let conditions = Some(self.conditions(&Value::Null)).filter(|conditions| !conditions.is_empty());
        given(json!({
            "resource": self.resource.as_deref().map(str::trim),
            "actions": self.action.clone().map(listed),
            "conditions": conditions.map(Value::from_iter),
        }))
    }

    /// One end of the time in which it holds can be given without the other, which stays as in `validity`.
    fn conditions(&self, validity: &Value) -> Vec<Member> {
        let mut conditions = [&self.condition[..], &self.condition_json].concat();
        conditions.extend(self.category.clone().map(|names| ("category_scopes".to_owned(), listed(names).into())));
        if self.valid_from.is_some() || self.valid_until.is_some() {
            let end = |new: &Option<String>, name: &str| new.clone().map_or(validity[name].clone(), Value::from);
            let ends = json!({ "start": end(&self.valid_from, "start"), "end": end(&self.valid_until, "end") });
            conditions.push((VALIDITY.to_owned(), given(ends)));
        }
        conditions
    }
}

impl Change {
    pub fn new(fields: Fields, edits: Edits) -> Result<Self, String> {
        let actions = ListEdit::new(edits.add_action, edits.remove_action)?;
        if fields.to_json() == json!({}) && actions.is_empty() && edits.remove_condition.is_empty() {
            return Err("nothing to change; `quorate policies change --help` lists the fields".into());
        }
        Ok(Self { fields, actions, remove_conditions: edits.remove_condition })
    }

    /// The whole policy that is to replace `old`.
    pub fn apply(&self, old: &Value) -> Value {
        let given = self.fields.to_json();
        let field = |name: &str| given.get(name).unwrap_or(&old[name]);
        let mut new =
            json!({ "resource": field("resource"), "actions": field("actions"), "conditions": old["conditions"] });
        self.actions.apply("actions", old, &mut new);
        let keeps_validity = !self.remove_conditions.iter().any(|name| name == VALIDITY);
        let set = self.fields.conditions(if keeps_validity { &old["conditions"][VALIDITY] } else { &Value::Null });
        TableEdit { set, remove: self.remove_conditions.clone() }.apply("conditions", old, &mut new);
        new
    }
}
