"""Operating rules, which decide today's release from what is known today."""

from jaxres.policies.applying import apply_rule, follow, rule_table
from jaxres.policies.ensembles import autoregressive, bootstrap
from jaxres.policies.fitting import RuleProblem, rule_problem
from jaxres.policies.learned import network_rule, train_rule
from jaxres.policies.policy import Policy, fit_policy, score_policy
from jaxres.policies.predictive import predictive_rule
from jaxres.policies.rule_file import load_rule
from jaxres.policies.rule_text import save_rule
from jaxres.policies.rules import Rule
from jaxres.policies.standard import standard_rule

__all__ = [
    "Policy",
    "Rule",
    "RuleProblem",
    "apply_rule",
    "autoregressive",
    "bootstrap",
    "fit_policy",
    "follow",
    "load_rule",
    "network_rule",
    "predictive_rule",
    "rule_problem",
    "rule_table",
    "save_rule",
    "score_policy",
    "standard_rule",
    "train_rule",
]
