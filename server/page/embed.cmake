# usage: cmake -DFILES="A;B" -DOUTPUT=files.c -P embed.cmake
# Writes the table that server/page/files.h declares.

set(arrays "")
set(rows "")
set(index 0)
foreach(path IN LISTS FILES)
    get_filename_component(name "${path}" NAME)
    file(SIZE "${path}" size)
    file(READ "${path}" hex HEX)
    string(REGEX REPLACE "(..)" "0x\\1," bytes "${hex}")

    # C has no empty array, so each ends in a zero that its size does not count.
    string(APPEND arrays "static const unsigned char file_${index}[] = {${bytes}0};\n")
    string(APPEND rows "    {\"${name}\", file_${index}, ${size}},\n")
    math(EXPR index "${index} + 1")
endforeach()

file(WRITE "${OUTPUT}" "#include \"server/page/files.h\"\n\n${arrays}\n"
    "const struct page_file page_files[] = {\n${rows}    {NULL, NULL, 0},\n};\n")
