# Bash completion for tierfs. It reads the program's own help, so the two cannot disagree.
# shellcheck shell=bash

_tierfs_offer() {
  mapfile -t -O "${#COMPREPLY[@]}" COMPREPLY < <(compgen -W "$1" -- "$2")
}

# The words that can come next after $2, which is empty or the name of a group and a space.
_tierfs_commands() {
  "$1" --help | sed -n "/^commands:/,/^\$/s/^  ${2//[^a-z ]/}\([a-z-][a-z-]*\).*/\1/p" | sort -u
}

# The words that the option $2 takes, if its help gives them as in ssd|hdd.
_tierfs_choices() {
  sed -n "s/^  ${2//[^a-z-]/} \([a-z]*|[a-z|]*\) .*/\1/p" <<<"$1" | tr '|' ' '
}

_tierfs() {
  local program=${COMP_WORDS[0]} current=$2 previous=$3 command=("${COMP_WORDS[1]}") members
  local help
  COMPREPLY=()
  if [ "$COMP_CWORD" -eq 1 ]; then
    _tierfs_offer "$(_tierfs_commands "$program" '') --help --version" "$current"
    return
  fi
  members=$(_tierfs_commands "$program" "${command[0]} ")
  if [ -n "$members" ]; then
    if [ "$COMP_CWORD" -eq 2 ]; then
      _tierfs_offer "$members" "$current"
      return
    fi
    command+=("${COMP_WORDS[2]}")
  fi

  help=$("$program" help "${command[@]}" 2>/dev/null | sed -n '/^options:/,/^$/p')
  if [[ $current == -* ]]; then
    _tierfs_offer "--help $(sed -n 's/^  \(-., \)\{0,1\}\(--[a-z0-9-]*\).*/\2/p' <<<"$help")" \
      "$current"
  elif [[ $previous == = || ${COMP_WORDS[COMP_CWORD]} == = ]]; then
    return
  elif [[ $previous != --set && $help == *"  $previous "[![:space:]]* ]]; then
    _tierfs_offer "$(_tierfs_choices "$help" "$previous")" "$current"
  elif [ "$previous" = --set ] || [[ ${command[0]} == set && $COMP_CWORD -gt 2 ]]; then
    _tierfs_offer "$("$program" help settings | sed 's/=.*/=/')" "$current"
    compopt -o nospace 2>/dev/null
  elif [[ ${command[0]} == get && $COMP_CWORD -gt 2 && $previous != --json ]]; then
    _tierfs_offer "$("$program" help settings | sed 's/=.*//')" "$current"
  elif [ "${command[0]}" = help ] && [ "$COMP_CWORD" -gt 2 ]; then
    _tierfs_offer "$(_tierfs_commands "$program" "$previous ")" "$current"
  elif [ "${command[0]}" = help ]; then
    _tierfs_offer "$(_tierfs_commands "$program" '') settings" "$current"
  elif [[ ${command[0]} == class && $COMP_CWORD -gt 2 && $previous != --json ]]; then
    _tierfs_offer "hot warm cold auto" "$current"
  fi
  return 0
}

# Whatever the function leaves open is completed as a path.
complete -o default -F _tierfs tierfs
