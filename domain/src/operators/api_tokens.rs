//! API tokens: long-lived credentials for automation, each acting for the operator who made it.

use super::is_live;
use crate::State;
use crate::apply::{DONE, Ruling, Step};
use crate::model::{ApiToken, CreateApiToken, OperatorRole, Refusal, RevokeApiToken, outcome};

const MAX_PER_OPERATOR: usize = 100;

impl State {
    pub(crate) fn create_api_token(&mut self, command: CreateApiToken, step: &mut Step) -> Ruling {
        let ((caller, _), now) = (step.in_person()?, step.now);
        let token =
            command.token.filter(|token| token.role() != OperatorRole::Unspecified).ok_or(Refusal::Malformed)?;
        step.audit("api_token.create", &token.id);
        if token.role() != OperatorRole::Staff {
            step.caller.require_super()?;
        }
        if caller.operator.api_tokens.iter().filter(|token| is_live(token, now)).count() >= MAX_PER_OPERATOR {
            return Err(Refusal::TooManyTokens.into());
        }
        let token =
            ApiToken { created_at_ms: now.0, expires_at_ms: command.ttl_ms.map(|ttl| now.plus_ms(ttl).0), ..token };
        self.update_operator(&caller.operator.username, step, |operator| {
            operator.api_tokens.retain(|token| is_live(token, now));
            operator.api_tokens.push(token.clone());
        });
        Ok(outcome::Kind::ApiToken(token))
    }

    pub(crate) fn revoke_api_token(&mut self, command: RevokeApiToken, step: &mut Step) -> Ruling {
        let caller = step.caller.operator()?;
        step.audit("api_token.revoke", &command.id);
        let owner = self.operators.iter().find(|owner| owner.api_tokens.iter().any(|token| token.id == command.id));
        let owner = owner.filter(|owner| caller.is_super() || owner.username == caller.operator.username);
        let username = owner.ok_or(Refusal::NotFound)?.username.clone();
        self.update_operator(&username, step, |operator| operator.api_tokens.retain(|token| token.id != command.id));
        DONE
    }
}
