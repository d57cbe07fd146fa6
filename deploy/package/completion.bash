# Completion of tombship for bash. It asks the program's own help, and so is never out of date.

# Prints the first word of each row that the help of a command has under a heading.
_tombship_rows() {
    local heading=$1
    shift
    "${COMP_WORDS[0]/#\~/$HOME}" "$@" --help 2>/dev/null |
        sed -nE "/$heading/,/^[A-Z]/ s/^  ([^ ]+( [A-Z]+)?)  .*/\1/p"
}

_tombship() {
    local word=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
    local command=${COMP_WORDS[1]} choices

    # With no choice, bash offers the names of files.
    if ((COMP_CWORD == 1)) && [[ $word == -* ]]; then
        choices=$(_tombship_rows ^Options:)
    elif ((COMP_CWORD == 1)) || [[ $command == help ]]; then
        choices=$(_tombship_rows ^Commands:)
    elif [[ $word == -* ]]; then
        choices=$(_tombship_rows ^Options: "$command" | cut -d ' ' -f 1)
    elif [[ $previous == "$command" ]]; then
        choices=$(_tombship_rows 'one of:$' "$command")
    fi
    mapfile -t COMPREPLY < <(compgen -W "${choices-}" -- "$word")
}

complete -o default -F _tombship tombship
