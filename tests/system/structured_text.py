"""Turns the few kinds of statement that docs/examples/stillpoint.st uses into Python.

It shows what the blocks do from scan to scan, and finds undeclared names. It is no IEC compiler:
it knows no types, and its NOT binds less tightly than a comparison.
"""

import copy
import re
from types import SimpleNamespace

CONVERSIONS = {
    "BOOL_TO_WORD": int,
    "DINT_TO_DWORD": lambda value: value % 2**32,
    "WORD_TO_INT": lambda word: word - (word >> 15 << 16),
    "SHR": lambda value, bits: value >> bits,
    **dict.fromkeys(
        ["DWORD_TO_WORD", "INT_TO_DINT", "UINT_TO_DINT", "UINT_TO_WORD", "WORD_TO_UINT"], int
    ),
}
SPELLINGS = [
    (r"\s+", " "),
    (r"(?<![:<>])=", "=="),
    (r"<>", "!="),
    (r":=", "="),
    (r"16#", "0x"),
    (r"WORD#", ""),
    (r"T#(\d+)ms", r"\1"),
    (r"\bMOD\b", "%"),
    (r"\b(AND|OR|NOT)\b", lambda word: word[0].lower()),
    (r"\b(TRUE|FALSE)\b", lambda word: word[0].title()),
]


def expression(text):
    for pattern, spelling in SPELLINGS:
        text = re.sub(pattern, spelling, text)
    return text.strip()


def statements(body):
    lines, depth = [], 0
    pattern = r"\s*(?:(IF|ELSIF)\b(.*?)\bTHEN|(ELSE|END_IF;)|([\w.\[\]]+) :=(.*?);|(.*?);)"
    for branch, condition, word, target, value, call in re.findall(pattern, body, re.S):
        depth -= branch == "ELSIF" or bool(word)
        if branch:
            line = f"{'if' if branch == 'IF' else 'elif'} {expression(condition)}:"
        elif word:
            line = "else:" if word == "ELSE" else ""
        else:
            line = f"{target} = copy({expression(value)})" if target else expression(call)
        lines.append("    " * depth + line)
        depth += line.endswith(":")
    return compile("\n".join(lines), "stillpoint.st", "exec")


class RisingEdge:
    Q = before = False

    def __call__(self, CLK):
        self.Q, self.before = CLK and not self.before, CLK


class OnDelay:
    def __init__(self, library):
        self.library, self.since_ms, self.Q = library, None, False

    def __call__(self, IN, PT):
        if not IN:
            self.since_ms = None
        elif self.since_ms is None:
            self.since_ms = self.library.now_ms
        self.Q = IN and self.library.now_ms - self.since_ms >= PT


class Block(SimpleNamespace):
    def __call__(self, **inputs):
        declared = set(vars(self))
        vars(self).update(inputs)
        exec(self.code, self.functions, vars(self))
        assert set(vars(self)) == declared, f"undeclared: {set(vars(self)) - declared}"


class Library:
    def __init__(self, source):
        source = re.sub(r"\(\*.*?\*\)", "", source, flags=re.S)
        self.now_ms = 0
        self.structs = dict(re.findall(r"(\w+) : STRUCT(.*?)END_STRUCT", source, re.S))
        self.units = {}
        self.functions = {"copy": copy.copy, **CONVERSIONS}
        pattern = r"\b(FUNCTION(?:_BLOCK)?) (\w+)(.*?)END_\1\b"
        for kind, name, text in re.findall(pattern, source, re.S):
            declarations, body = text.rsplit("END_VAR", 1)
            declarations = re.sub(r"\b(END_VAR|VAR\w*( CONSTANT)?)\b", "", declarations)
            if kind == "FUNCTION":
                declarations = re.sub(r"^ : (\w+)", "", declarations) + f"{name} : INT;"
                self.functions[name] = lambda value, name=name: self.call(name, value)
            self.units[name] = (declarations, statements(body))

    def call(self, name, value):
        function = self.new(name)
        function(**{next(iter(self.variables(self.units[name][0]))): value})
        return getattr(function, name)

    def variables(self, declarations):
        found = re.findall(r"([\w, ]+?) : ([^;]+?)(?: := ([^;]+))?;", declarations)
        return {
            name.strip(): eval(expression(initial)) if initial else self.new(kind)
            for names, kind, initial in found
            for name in names.split(",")
        }

    def new(self, kind):
        if array := re.fullmatch(r"ARRAY\[0\.\.(\d+)\] OF WORD", kind):
            return [0] * (int(array[1]) + 1)
        if kind in self.structs:
            fields = self.variables(self.structs[kind])
            struct = type(kind, (), {"__slots__": tuple(fields)})()
            for name, value in fields.items():
                setattr(struct, name, value)
            return struct
        if kind in self.units:
            declarations, code = self.units[kind]
            return Block(code=code, functions=self.functions, **self.variables(declarations))
        if kind == "TON":
            return OnDelay(self)
        if kind == "R_TRIG":
            return RisingEdge()
        return {"BOOL": False, "INT": 0, "UINT": 0, "DINT": 0, "WORD": 0}[kind]
